"""The physics of either stock-keeping game, on the simulator."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from math import ceil
from numbers import Real
from typing import Any, Self

import numpy as np

from supplypact.chain.costs import CostRates
from supplypact.chain.filters import Array
from supplypact.chain.forecasters import KNOWN_MEAN, Forecaster
from supplypact.chain.graph import Chain, Groups
from supplypact.engines.compiled.fixed_paths import Paths
from supplypact.engines.compiled.tape import INCOMING, ORDER, TapedRun
from supplypact.engines.estimates import sampling_error
from supplypact.engines.operation import Operation
from supplypact.errors import InputError, LimitError, NoPlanError
from supplypact.games.base_stock.exact import Tracking, given_levels
from supplypact.games.forecast.choice import forecast_variables
from supplypact.games.forecast.forecasting import Forecasting, Information
from supplypact.games.game import Choices, Plan
from supplypact.games.physics import Party, Physics, Priced, Retest, ShortRun, pays_for
from supplypact.games.simulated.coordinates import Coordinates, Undisclosed
from supplypact.games.simulated.decisions import with_stock
from supplypact.games.simulated.joint_search import PRECISION, JointSearch
from supplypact.games.simulated.landscape import Landscape
from supplypact.games.simulated.region import Region
from supplypact.games.simulated.samples import GROUP, Samples
from supplypact.games.simulated.settling import drift, too_short
from supplypact.games.solvers.search import Variable
from supplypact.games.stock_measures import priced_measures, stock_prices, variance_ratios

MOST_DECISIONS = 1500
WORTH_MOVING = 4 * PRECISION
"""A plan gives way only to one that gains this part of what the stocks cost; less is the search's own error.

Fitting one number to the searched paths flatters a plan by about as much. So in the search for an equilibrium, a reply
must gain this for each number that it sets, or firms would chase each other's noise.
"""

Key = tuple[Any, ...]


class SimulatedPhysics(Forecasting):
    """Searches see one set of paths, and `measures` another, so no figure is flattered by the search behind it.

    With a ``tracking`` this is the base-stock game. Otherwise it is the forecast game, in which firms see what
    ``chain`` says, and ``pooling`` once they cooperate.
    """

    method = "simulated"
    precision = 1e-7
    most_sweeps = 24

    def __init__(
        self,
        chain: Chain,
        samples: Samples,
        tracking: Tracking | None = None,
        pooling: Information = "inferred",
        regimes: dict[Key, Any] | None = None,
    ) -> None:
        self.chain, self.pooling, self._samples, self._tracking = chain, pooling, samples, tracking
        self.measure_names = priced_measures(chain, transit=tracking is not None)
        if tracking:
            given_levels(chain, tracking)  # refuses those that contradict each other
        self.coordinates = Coordinates(chain, tracking)
        check_decisions(self.coordinates)
        self._regimes: dict[Key, Self] = {} if regimes is None else regimes
        self._reports_searched = False
        self._fresh_run = lru_cache(512)(lambda key: samples.run(self.operate(self._plan(key)), samples.fresh))
        self._point = lru_cache(64)(self._point_anew)
        self._sds = lru_cache(16)(self._sds_anew)
        self._best = lru_cache(1024)(self._best_anew)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.chain, self._samples, self._tracking, self.pooling)

    @cached_property
    def searched(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(
            vars(self), _reports_searched=True, _landscape=self._landscape, _region=self._region, searched=twin
        )
        return twin

    @property
    def in_python(self) -> bool:
        """Whether its runs go through Mesa."""
        return self._samples.runner is not None

    @property
    def shortage(self) -> str:
        return self._samples.searched.settings.shortage

    def cooperating(self, groups: Groups, pooling: Information | None = None) -> Self:
        if self._tracking:
            return self
        regime = self._regime(self.chain.pooling(groups, pooling or self.pooling))
        return regime.searched if self._reports_searched else regime

    def but(self, chain: Chain) -> Self:
        """The same game on the same paths, with other rules."""
        return type(self)(chain, self._samples, self._tracking, self.pooling)

    def samples(self, plan: Plan) -> Array:
        return self._run(plan).samples[..., : len(self.measure_names)]

    def measures(self, plan: Plan) -> Array:
        return self._run(plan).measures[:, : len(self.measure_names)]

    def taped(self, plan: Plan) -> TapedRun:
        """A run on the first of the fresh paths, period by period."""
        return self._samples.run(self.operate(plan), self._samples.fresh.first(GROUP), taped=True)

    def short_run(
        self, periods: int, rng: np.random.Generator, operate: Callable[[Plan], Operation] | None = None
    ) -> ShortRun:
        skipped = self._samples.searched.settings.skipped
        settings = self._samples.searched.settings.but(periods=skipped + ceil(periods / GROUP), warm_up=skipped)
        paths = Paths.draw(self.chain, settings.but(replications=GROUP), rng)
        priced = len(self.measure_names)
        return ShortRun(lambda plan: self._samples.run((operate or self.operate)(plan), paths).measures[:, :priced])

    def variances(self, plan: Plan) -> dict[str, dict[str, float]]:
        run, chain = self.taped(plan), self.chain
        incoming, orders = (run.series(quantity).astype(float) for quantity in (INCOMING, ORDER))
        customers = incoming[[chain.index[name] for name in chain.markets]].sum(axis=0).var()
        return {
            name: variance_ratios(sent.var(), received.var(), customers, net_stock.var(dtype=float))
            for name, received, sent, net_stock in zip(chain.names, incoming, orders, run.net_stock, strict=True)
        }

    def error_sds(self, plan: Plan) -> dict[str, float]:
        """Return the standard deviation of each net stock, with no safety stocks and no firm kept waiting."""
        bare = {
            name: with_stock(plan[name], 0.0)
            for name in self.coordinates.stocks
            if not self.coordinates.has_level(name)
        }
        paths = self._samples.searched
        paths = replace(paths, settings=paths.settings.but(shortage="expedite"))
        run = self._samples.run(self.coordinates.operate({**plan, **bare}), paths, taped=True)
        return dict(zip(self.chain.names, run.net_stock.std(axis=1, dtype=float).tolist(), strict=True))

    def cost_of_stocks(self, prices: Array, names: Sequence[str], plan: Plan) -> Callable[[Array], tuple[float, Array]]:
        """Return a function from these firms' stocks to the plan's cost on the searched paths, and its slopes."""
        landscape, places = self._landscape, [self.coordinates.stocks[name] for name in names]
        start, affine, scales = self.coordinates.read(plan), landscape.affine(plan), landscape.scales[places]
        along = np.eye(len(start))[:, places]

        def cost(stocks: Array) -> tuple[float, Array]:
            x, basis = start + along @ (stocks - start[places]), along * scales
            at = landscape.point(plan, x, taped=bool(affine), affine=affine)
            slopes = landscape.differentiator(at, lambda y: landscape.point(plan, x + basis @ y), basis, affine)
            return float(np.vdot(prices, at.run.measures[:, : prices.shape[1]])), slopes(prices) / scales

        return cost

    def seconds_to_minimise(self, plan: Plan) -> float:
        firms, scans = len(self.chain), len(self.variables(self.chain.names)) + 2 * len(self.coordinates.reordering)
        targets = 1 + 2 * any(stage.has_target for stage in self.chain)
        compiled = (0.015 * firms + 0.002 * self.weight_count(plan)) * (1 + firms / 8) * (1 + 4 * scans) * targets
        return compiled * (1 + 100 * self.in_python)

    def price(self, name: str, rates: CostRates) -> Array:
        return stock_prices(self.chain, name, rates)[:, : len(self.measure_names)]

    def minimise(self, prices: Array, movers: Sequence[str], plan: Plan) -> Plan:
        return self._best(tuple(prices.ravel().tolist()), tuple(movers), self._key(plan), self._reports_searched)

    def reply(self, prices: Array, player: str, plan: Plan) -> Any:
        try:
            return self.minimise(prices, [player], plan)[player]
        except NoPlanError:
            return plan[player]

    def retest(self, prices: Array, movers: Sequence[str], plan: Plan) -> Retest:
        try:
            moved = self._retesting.minimise(prices, movers, plan)
        except NoPlanError:
            moved = plan
        gains = np.tensordot(self.searched.samples(plan) - self.searched.samples(moved), prices)
        return Retest(moved, sampling_error(gains))

    def unsettled(self, prices: Array, plan: Plan) -> str | None:
        fresh, settings = self._samples.fresh, self._samples.fresh.settings
        if not all(stream.stationary for stream in self.chain.streams):  # then the horizon is the game
            return None
        if (reason := too_short(self.chain, settings)) or settings.periods - settings.skipped < 2:
            return reason
        late = replace(fresh, settings=settings.but(warm_up=(settings.skipped + settings.periods) // 2))
        runs = self.samples(plan), self._samples.run(self.operate(plan), late).samples
        return drift(*(np.tensordot(each[..., :2], prices[:, :2]) for each in runs))

    def joint_search(self, movers: Sequence[str], plan: Plan, parties: Sequence[Party]) -> Iterator[Plan]:
        return self._search(movers, plan, parties, rough=False)

    def exploit(self, prices: Array, player: str, plan: Plan) -> Plan | None:
        """Hoarding, or for a safety stock also running short, which holds up all the firms below as well."""
        chain, variables = self.chain, self._region.stock_variables([player])
        capped = self.coordinates.echelon and chain.inbound[player][0].supplier is not None
        if not variables or capped:
            return None
        interval = variables[0].get(plan)[1]
        if pays_for(prices[chain.index[player], 0], prices):
            return variables[0].set(plan, interval.high)
        below = [player] if self._samples.searched.settings.shortage == "expedite" else chain.below(player)
        shortage = sum(
            prices[chain.index[name], 1] * min(chain.means[name] / (chain.means[player] or 1.0), 1) for name in below
        )
        endless = not self.coordinates.has_level(player) and not chain[player].fill_rate
        return variables[0].set(plan, interval.low) if endless and pays_for(shortage, prices) else None

    def switched(self, prices: Array, player: str, plan: Plan, forecaster: Forecaster) -> tuple[Physics, Plan]:
        plan = {**plan, player: replace(plan[player], forecaster=forecaster, newton=None)}
        forecasting = [stage.name for stage in self.chain if stage.forecast]
        other = self.but(self.chain.but({name: {"forecast": plan[name].forecaster} for name in forecasting}))
        return other, other.minimise(prices, [player], plan)

    def secret_gain(self, prices: Array, player: str, plan: Plan) -> float | None:
        if player not in self.coordinates.weights or (disclosed := self.operate(plan)).routines[player].inverse is None:
            return None
        fixed = {"forecast": KNOWN_MEAN, "information": "orders", "service_level": None, "fill_rate": None}
        secret = self.but(self.chain.but(dict.fromkeys(self.chain.names, fixed) | {player: {"information": "orders"}}))
        secret.coordinates = Undisclosed(secret.chain, disclosed, player)
        gains = np.tensordot(self.samples(plan) - secret.samples(secret.minimise(prices, [player], plan)), prices)
        return float(gains.mean()) if gains.mean() > sampling_error(gains) else 0.0

    def opening(self, movers: Sequence[str], plan: Plan) -> Plan:
        return {**plan, **{name: self._landscape.opening[name] for name in movers}}

    def starts(self, rng: np.random.Generator) -> Iterable[Plan]:
        return [self._landscape.opening]

    def variables(self, movers: Sequence[str]) -> list[Variable]:
        return [variable for name in movers for variable in forecast_variables(self.chain[name])]

    def choices(self, player: str, plan: Plan) -> Choices:
        variables = self._region.stock_variables([player]) if isinstance(plan[player], Real) else []
        return variables[0].get(plan)[1] if variables else [plan[player]]

    def fault(self, plan: Plan) -> str | None:
        return self._region.fault(plan)

    def operate(self, plan: Plan) -> Operation:
        return self.coordinates.operate(self._as_run(plan))

    def decisions(self, plan: Plan) -> dict[str, dict[str, Any]]:
        decided = self._stock_decisions(self._as_run(plan))
        for stage in (stage for stage in self.chain if stage.states_frozen):
            by_supplier = {link.supplier or "outside": link.frozen for link in self.chain.inbound[stage.name]}
            decided[stage.name]["frozen_periods"] = max(by_supplier.values())
            if len(set(by_supplier.values())) > 1:
                decided[stage.name]["frozen_by_supplier"] = by_supplier
        return decided

    def _stock_decisions(self, plan: Plan) -> dict[str, dict[str, Any]]:
        if self._tracking:
            levels, echelons = self.coordinates.local_levels(plan), dict[str, float]()
            for name, links in self.chain.outbound.items():
                echelons[name] = levels[name] + sum(link.ratio * echelons[link.buyer] for link in links)
            stocks = {name: {"base_stock": levels[name], "echelon_base_stock": echelons[name]} for name in levels}
            return {
                name: plan[name].to_dict() | each if name in self.coordinates.reordering else each
                for name, each in stocks.items()
            }
        routines = self.coordinates.operate(plan, checked=False).routines
        return {
            name: plan[name].to_dict() | {"safety_stock": routines[name].net_stock, "net_stock_sd": sd}
            for name, sd in zip(self.chain.names, self._sds(self._key(plan)), strict=True)
        }

    def chances_of_no_backlog(self, plan: Plan) -> Array:
        self.chain.require_line("the contract 'cachon-zipkin'")
        if any(stage.freezes for stage in self.chain):
            raise InputError("the contract 'cachon-zipkin' is for orders with no frozen periods; use 'savings-sharing'")
        if self.coordinates.reordering or self._landscape.targeted:
            raise InputError("the contract 'cachon-zipkin' is for base-stock levels that no service target binds")
        chances, names = [], self.chain.names
        for place, spread in enumerate(self._landscape.spreads):
            nudge = self._landscape.unit or 1e-2 * spread
            moved = names[place : None if self.coordinates.echelon else place + 1]
            less, more = ({**plan, **{name: plan[name] + way for name in moved}} for way in (-nudge, nudge))
            backlogs = [
                self._samples.run(self.coordinates.operate(each), self._samples.searched) for each in (less, more)
            ]
            chances.append(1 - (backlogs[0].measures[place, 1] - backlogs[1].measures[place, 1]) / (2 * nudge))
        return np.asarray(np.clip(chances, 0, 1 - 1e-6))

    @cached_property
    def _landscape(self) -> Landscape:
        changes: dict[str, dict[str, Any]]
        changes = {stage.name: {"information": "shared"} for stage in self.chain if stage.information == "inferred"}
        if not changes and (self.coordinates.weights or self.coordinates.constants):
            packed = (stage.name for stage in self.chain if stage.minimum_order or stage.order_multiple)
            changes = {name: {"minimum_order": None, "order_multiple": None} for name in packed}
        guide = self._regime(self.chain.but(changes))._landscape if changes else None
        return Landscape(self.coordinates, self._samples, guide)

    @cached_property
    def _retesting(self) -> Self:
        return type(self)(self.chain, self._samples.anew(self.chain), self._tracking, self.pooling)

    @cached_property
    def _region(self) -> Region:
        return Region(self._landscape)

    def _regime(self, chain: Chain) -> Self:
        key = (
            chain.silent,
            chain.sales_only,
            *((stage.information, stage.sharing_rate, stage.batches) for stage in chain),
        )
        if key not in self._regimes:
            if len(self._regimes) > 32:
                del self._regimes[next(reversed(self._regimes))]
            self._regimes[key] = type(self)(chain, self._samples, self._tracking, self.pooling, self._regimes)
        return self._regimes[key]

    def _key(self, plan: Plan) -> Key:
        return tuple(plan[name] for name in self.chain.names)

    def _plan(self, key: Key) -> Plan:
        return dict(zip(self.chain.names, key, strict=True))

    def _run(self, plan: Plan) -> TapedRun:
        return self._point(self._key(plan))[1] if self._reports_searched else self._fresh_run(self._key(plan))

    def _point_anew(self, key: Key) -> tuple[Array, TapedRun]:
        """The vector as it is run, and that run without its tape."""
        at = self._landscape.point(self._plan(key), self.coordinates.read(self._plan(key)))
        return at.x, replace(at.run, tape=at.run.tape[:0].copy(), link_tape=None)

    def _sds_anew(self, key: Key) -> list[float]:
        at = self._landscape.point(self._plan(key), self._point(key)[0], taped=True)
        return list(at.run.net_stock.std(axis=1).tolist())

    def _as_run(self, plan: Plan) -> Plan:
        """The plan with the stocks that targets set."""
        targeted = self._landscape.targeted
        return self.coordinates.write(plan, self._point(self._key(plan))[0], targeted) if targeted else plan

    def _described(self, plan: Plan, movers: Sequence[str]) -> Plan:
        if self._tracking:
            return plan
        run, sds = self._as_run(plan), dict(zip(self.chain.names, self._sds(self._key(plan)), strict=True))
        factors = {
            name: run[name].safety_stock / (sds[name] or 1.0)
            for name in movers
            if name not in self.coordinates.reordering
        }
        return {**plan, **{name: replace(run[name], safety_factor=factor) for name, factor in factors.items()}}

    def _search(self, movers: Sequence[str], plan: Plan, parties: Sequence[Party], *, rough: bool) -> Iterator[Plan]:
        """Several movers start afresh, since the status quo often lies on a plateau."""
        search = JointSearch(self._landscape, self._region, movers, parties, self.searched.measures)
        start = self.opening(movers, plan) if len(movers) > 1 else plan
        for found in search.plans(start, scan_stock=len(movers) == 1 and bool(self._tracking or not rough)):
            yield found
        if fault := self.fault(found):
            raise NoPlanError(fault)
        cost, margin = search.cost(found), WORTH_MOVING * search.stakes(found).sum() * (search.size if rough else 1)
        if start is not plan and search.cost(plan) < cost - margin:
            found = deque(search.plans(plan), maxlen=1)[0]
            cost = search.cost(found)
        untried = all(plan[name] == self._landscape.opening[name] for name in movers)
        yield self._described(found, movers) if untried or cost < search.cost(plan) - margin else plan

    def _best_anew(self, prices: tuple[float, ...], movers: tuple[str, ...], key: Key, rough: bool) -> Plan:
        party = Priced(np.reshape(prices, (len(self.chain), -1)))
        return deque(self._search(movers, self._plan(key), [party], rough=rough), maxlen=1)[0]


def check_decisions(coordinates: Coordinates) -> None:
    if len(coordinates) > MOST_DECISIONS:
        raise LimitError(
            f"the simulated method has a limit of {MOST_DECISIONS:,} numbers to choose; use shorter windows or "
            'fewer firms, or set method = "exact"'
        )
