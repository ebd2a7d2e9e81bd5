"""A simulated game in which a deal chooses the frozen periods of some links, each within a range."""

from collections import deque
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from math import prod
from typing import Any, Self

import numpy as np

from supplypact.chain.costs import CostRates
from supplypact.chain.filters import Array
from supplypact.chain.forecasters import Forecaster
from supplypact.chain.graph import Chain, Groups
from supplypact.chain.links import Link
from supplypact.chain.spec import SpecError
from supplypact.errors import NoPlanError, suggest
from supplypact.games.forecast.forecasting import Forecasting, Information
from supplypact.games.game import Choices, Plan
from supplypact.games.physics import Party, Physics, Priced, ShortRun
from supplypact.games.simulated.decisions import frozen_of, with_frozen
from supplypact.games.simulated.sampled_physics import SimulatedPhysics
from supplypact.games.solvers.search import Variable

MOST_COMBINATIONS = 40
"""Up to so many combinations of frozen periods are all tried."""
MOST_KEPT = 256
TIE = 1e-4
"""Longer frozen periods must save this part of the cost to be preferred."""

Terms = Mapping[Link, int]
"""The frozen periods of each link that has a range."""


def imposed_periods(chain: Chain, stated: int | Mapping[str, int] | None) -> dict[Link, int]:
    """Return the periods that ``[deal]`` sets by link. One number for all links is moved into each one's range."""
    ranges = chain.frozen_ranges
    if isinstance(stated, int):
        return {link: min(max(stated, low), high) for link, (low, high) in ranges.items()}
    for name, periods in (stated or {}).items():
        if not (own := [ranges[link] for link in ranges if link.buyer == name]):
            problem = f"{name!r} has no range of frozen periods; {suggest(name, [link.buyer for link in ranges])}"
            raise SpecError(problem, ("deal", "frozen_periods"))
        for low, high in own:
            if not low <= periods <= high:
                raise SpecError(f"should be from {low} to {high}; found {periods}", ("deal", "frozen_periods", name))
    return {link: stated[link.buyer] for link in ranges if stated and link.buyer in stated}


def _useful(chain: Chain, link: Link, free: Container[Link]) -> int:
    """Return the most frozen periods that are of use on a link: as many as its supplier has to look ahead.

    Planners further up gain by more, through their projections, unless they can have frozen orders of their own.
    """
    supplier = chain[str(link.supplier)]
    above = [each for each in chain.inbound[supplier.name] if each.supplier and each not in free]
    told = (each for each in above if chain.plans(name := str(each.supplier)) and chain[name].information == "shared")
    return supplier.reach + max((_useful(chain, each, free) - each.notice for each in told), default=0)


def _under_its_terms(method: str) -> Any:
    """Make a method that asks the physics with the frozen periods of the plan, which is its last argument."""
    return lambda self, *arguments: getattr(self.fixed(self.terms(arguments[-1])), method)(*arguments)


@dataclass(frozen=True, eq=False)
class FrozenRanges(Forecasting):
    """One `SimulatedPhysics` for each choice of frozen periods. A plan holds that choice in the buyers' decisions.

    Only a search by both ends of a link changes its periods, to the ``imposed`` ones if there are any. A link that is
    not signed has the low end of its range. So has one whose buyer's decision names none, unless they are ``standing``.
    """

    ranged: SimulatedPhysics
    imposed: Terms
    standing: Terms = field(default_factory=dict)
    unsigned: frozenset[Link] = frozenset()
    reports_searched: bool = False
    known: dict[Any, SimulatedPhysics] = field(default_factory=dict)

    method = SimulatedPhysics.method
    samples = _under_its_terms("samples")
    measures = _under_its_terms("measures")
    variances = _under_its_terms("variances")
    decisions = _under_its_terms("decisions")
    fault = _under_its_terms("fault")
    secret_gain = _under_its_terms("secret_gain")
    operate = _under_its_terms("operate")

    @classmethod
    def of(cls, simulator: Callable[..., Any], imposed: Terms, **keys: Any) -> Self:
        return cls(simulator(**keys), imposed)

    def __post_init__(self) -> None:
        shared = ("chain", "pooling", "measure_names", "precision", "most_sweeps")
        vars(self).update({key: getattr(self.ranged, key) for key in shared})

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.ranged, self.imposed, self.standing, self.unsigned, self.reports_searched)

    @cached_property
    def searched(self) -> Self:
        return self if self.reports_searched else replace(self, reports_searched=True)

    def cooperating(self, groups: Groups, pooling: Information | None = None) -> Self:
        if (key := (groups, pooling)) not in self._regimes:
            regime, unsigned = self.ranged.cooperating(groups, pooling), self.chain.within(groups).silent
            self._regimes[key] = replace(self, ranged=regime, unsigned=unsigned)
        return self._regimes[key]

    def but(self, chain: Chain) -> Self:
        return replace(self, ranged=self.ranged.but(chain), known={})

    def agreed(self, plan: Plan) -> Self:
        return replace(self, standing=self.terms(plan))

    def terms(self, plan: Plan) -> dict[Link, int]:
        """Return the frozen periods under a plan."""
        terms = {}
        for link, (low, _) in self._ranges.items():
            chosen = frozen_of(plan.get(link.buyer))
            terms[link] = (
                low if link in self.unsigned else chosen[link.place] if chosen else self.standing.get(link, low)
            )
        return terms

    def fixed(self, terms: Terms) -> SimulatedPhysics:
        """Return the physics in which these frozen periods hold."""
        if (key := (self.ranged, *(terms[link] for link in self._ranges))) not in self.known:
            if len(self.known) >= MOST_KEPT:
                del self.known[next(iter(self.known))]
            self.known[key] = self.ranged.but(self.chain.freezing(terms))
        return self.known[key].searched if self.reports_searched else self.known[key]

    def options(self, movers: Sequence[str], plan: Plan) -> Iterator[dict[Link, int]]:
        """Yield every choice of frozen periods that the movers could gain by, the shortest first."""
        free, terms = self._free(movers), self.terms(plan)
        for periods in product(*free.values()):
            if self._is_useful(option := terms | dict(zip(free, periods, strict=True)), free):
                yield option

    def price(self, name: str, rates: CostRates) -> Array:
        return self.ranged.price(name, rates)

    def minimise(self, prices: Array, movers: Sequence[str], plan: Plan) -> Plan:
        def search(physics: Physics, start: Plan) -> Plan:
            return physics.minimise(prices, movers, start)

        return deque(self._search(search, [Priced(prices)], movers, plan), maxlen=1)[0]

    def rival_plans(self, prices: Array, movers: Sequence[str], plan: Plan) -> Iterator[Plan]:
        tried = [self.terms(plan)]
        for terms in self.trials(movers, plan, lambda: tried[0]):
            if terms not in tried:
                tried.append(terms)
                physics = self.fixed(terms)
                with suppress(NoPlanError):
                    yield self.under(physics.minimise(prices, movers, physics.opening(movers, plan)), terms)

    def frozen_periods(self, plan: Plan) -> dict[Link, int]:
        return super().frozen_periods(plan) | self.terms(plan)

    @property
    def shortage(self) -> str:
        return self.ranged.shortage

    def joint_search(self, movers: Sequence[str], plan: Plan, parties: Sequence[Party]) -> Iterator[Plan]:
        def search(physics: SimulatedPhysics, start: Plan) -> Plan:
            return deque(physics.joint_search(movers, start, parties), maxlen=1)[0]

        return self._search(search, parties, movers, plan)

    def reply(self, prices: Array, player: str, plan: Plan) -> Any:
        terms = self.terms(plan)
        return self.under({**plan, player: self.fixed(terms).reply(prices, player, plan)}, terms)[player]

    def exploit(self, prices: Array, player: str, plan: Plan) -> Plan | None:
        found = self.fixed(terms := self.terms(plan)).exploit(prices, player, plan)
        return found and self.under(found, terms)

    def switched(self, prices: Array, player: str, plan: Plan, forecaster: Forecaster) -> tuple[Physics, Plan]:
        return self.fixed(self.terms(plan)).switched(prices, player, plan, forecaster)

    def opening(self, movers: Sequence[str], plan: Plan) -> Plan:
        return self.under(self.fixed(terms := self.terms(plan)).opening(movers, plan), terms)

    def starts(self, rng: np.random.Generator) -> Iterable[Plan]:
        return [self.opening(self.chain.names, {})]

    def variables(self, movers: Sequence[str]) -> list[Variable]:
        return self.ranged.variables(movers)

    def choices(self, player: str, plan: Plan) -> Choices:
        """A bare number from a range would drop the frozen periods that the player has agreed to."""
        terms = self.terms(plan)
        kept = terms == self.terms({**plan, player: None})
        return self.fixed(terms).choices(player, plan) if kept else [plan[player]]

    def short_run(self, periods: int, rng: np.random.Generator) -> ShortRun:
        return self.ranged.short_run(periods, rng, self.operate)

    def chances_of_no_backlog(self, plan: Plan) -> Array:
        return self.ranged.chances_of_no_backlog(plan)

    def seconds_to_minimise(self, plan: Plan) -> float:
        count = min(prod(map(len, self._free(self.chain.names).values())), MOST_COMBINATIONS)
        return count * self.fixed(self.terms(plan)).seconds_to_minimise(plan)

    @cached_property
    def _ranges(self) -> dict[Link, tuple[int, int]]:
        return self.chain.frozen_ranges

    @cached_property
    def _regimes(self) -> dict[Any, Self]:
        return {}

    def _free(self, movers: Sequence[str]) -> dict[Link, Sequence[int]]:
        """Return the periods to try on each link that the movers can change."""
        chain, ahead = self.chain, dict[str | None, int]({None: 0})
        for stage in reversed(list(chain)):
            above = max(ahead[link.supplier] for link in chain.inbound[stage.name])
            ahead[stage.name] = stage.reach + 1 + above
        return {
            link: [self.imposed[link]]
            if link in self.imposed
            else range(low, max(min(high, ahead[link.supplier]), low) + 1)
            for link, (low, high) in self._ranges.items()
            if link not in self.unsigned and link.buyer in movers and link.supplier in movers
        }

    def _is_useful(self, terms: Terms, free: Mapping[Link, Sequence[int]]) -> bool:
        """Whether no link is frozen for longer than its supplier has to look ahead."""
        chain = self.chain.freezing(terms)
        return all(terms[link] <= max(periods[0], _useful(chain, link, free)) for link, periods in free.items())

    def under(self, plan: Plan, terms: Terms) -> Plan:
        """Return the plan with these frozen periods written into the buyers' decisions."""
        written = dict(plan)
        for name in {link.buyer for link in terms} & plan.keys():
            links = self.chain.inbound[name]
            chosen = tuple(terms.get(link, link.frozen) for link in links)
            usual = not self.standing and chosen == tuple(link.frozen for link in links)
            written[name] = with_frozen(plan[name], () if usual else chosen)
        return written

    def _search(
        self, search: Callable[[Any, Plan], Plan], parties: Sequence[Party], movers: Sequence[str], plan: Plan
    ) -> Iterator[Plan]:
        """Yield ever better plans. Cost is not convex in the periods, so each choice gets a search of its own."""
        now, free, costs = self.terms(plan), self._free(movers), dict[tuple[int, ...], float]()

        def best_under(terms: Terms) -> Plan:
            physics = self.fixed(terms)
            return self.under(search(physics, plan if terms == now else physics.opening(movers, plan)), terms)

        best = now | {link: periods[0] for link, periods in free.items()}
        if all(len(periods) == 1 for periods in free.values()):
            yield best_under(best)
            return
        least, refusal = np.inf, None
        for terms in self.trials(movers, plan, lambda: best):  # noqa: B023 (it is to follow the best so far)
            if (key := tuple(terms.values())) in costs:
                continue
            try:
                found = best_under(terms)
            except NoPlanError as error:
                costs[key], refusal = np.inf, refusal or error
                continue
            measures = self.searched.measures(found)
            costs[key] = sum(party.ask(measures) for party in parties)
            if costs[key] < least - TIE * sum(party.stakes(measures).sum() for party in parties):
                best, least = terms, costs[key]
                yield found
        if refusal and least == np.inf:
            raise refusal

    def trials(self, movers: Sequence[str], plan: Plan, best: Callable[[], Terms]) -> Iterator[dict[Link, int]]:
        """Yield all `options` if they are few. Otherwise move each supplier's links together, and then each link.

        Those moves start from the ``best`` terms so far, at first the shortest or the longest that are of use.
        """
        free = self._free(movers)
        few = prod(map(len, free.values())) <= 20 * MOST_COMBINATIONS
        if few and len(options := list(self.options(movers, plan))) <= MOST_COMBINATIONS:
            yield from options
            return

        def moved(links: Iterable[Link], wanted: int) -> dict[Link, int]:
            terms = dict(best()) | dict.fromkeys(links, wanted)
            for link in reversed(free):  # from the top down, as a link's periods add to its buyer's reach
                useful = _useful(self.chain.freezing(terms), link, free)
                terms[link] = max(min(terms[link], useful, free[link][-1]), free[link][0])
            return terms

        yield from (moved(free, 0), moved(free, max(each[-1] for each in free.values())))
        by_supplier = [[link for link in links if link in free] for links in self.chain.outbound.values()]
        singly = [[link] for links in by_supplier if 1 < len(links) <= 8 for link in links]
        before = None
        while before != (before := best()):
            for links in filter(None, [*reversed(by_supplier), *singly]):
                yield from (moved(links, wanted) for wanted in range(max(free[link][-1] for link in links) + 1))
