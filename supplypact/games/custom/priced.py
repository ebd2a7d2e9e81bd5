"""A user's game with private costs: its choices, its measures and their prices."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from math import isfinite
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import PrivateAttr

from supplypact.chain.costs import CostRates, declare_rates
from supplypact.chain.filters import Array
from supplypact.chain.graph import Chain
from supplypact.errors import InputError, suggest
from supplypact.games.game import MOST_SWEEPS, Choices, Interval, Plan
from supplypact.games.kind import GameKind, ScenarioKeys, Simulator
from supplypact.games.physics import Party, Physics
from supplypact.games.solvers.joint import joint_minimum, variables_of
from supplypact.games.solvers.search import Variable
from supplypact.games.solvers.starts import spread

RESULT_KEYS = ("cost", "profit", "payment", "gain", "forecast", "weights", "window")
"""Results give these names another meaning, beside a firm's decision."""


class PricedGame(GameKind):
    """A game of your own in which each firm's cost is its private prices times public measures.

    Subclass it, and write `choices`, `measures` and `prices`. Its fields are its public parameters. A scenario takes it
    as its ``game``: as an object, by its ``kind``, or as a table of its kind and fields. Each firm gives its rates as
    keys, and may have ``beliefs`` and ``reports`` of them. Firms can sign with their suppliers, or with anyone if no
    firm names a supplier. The status quo is the cheapest equilibrium that is found.

    Attributes
    ----------
    kind : str
        Its name in a scenario.
    rate_names : tuple of str
        The private rates. Each is a number of 0 or more, and 0 where a firm leaves it out.
    counts_profit : bool, default False
        Whether results show minus each cost, as a profit.
    decision_name : str, default "decision"
        What results call a decision of one value.
    most_sweeps : int, default 300
        The rounds of best replies from each start, before the search for an equilibrium turns to grids.
    chain : Chain
        Inside its methods, the firms' public facts: ``names``, ``buyers``, the ``graph``, and ``chain[name]``.

    Examples
    --------
    >>> import supplypact as sp
    >>> class Quantities(sp.PricedGame):
    ...     rate_names = ("unit_cost",)
    ...     def choices(self, firm, plan):
    ...         return sp.Interval(0, 120)
    ...     def measures(self, plan):
    ...         return {firm: {"made": q, "revenue": q * (120 - sum(plan.values()))} for firm, q in plan.items()}
    ...     def prices(self, firm, rates):
    ...         return {"made": rates.unit_cost, "revenue": -1}
    >>> market = sp.Scenario(game=Quantities(), firms=[{"name": "a", "unit_cost": 30}, {"name": "b"}])
    >>> round(sp.solve(market).status_quo.plan["a"])
    20
    """

    counts_profit: ClassVar[bool] = False
    decision_name: ClassVar[str] = "decision"
    most_sweeps: ClassVar[int] = MOST_SWEEPS
    assumptions = (
        "Costs are as the game states them, with no sampling error and no doubt about its parameters.",
        "The status quo is the cheapest equilibrium that the search found, and the optimum its best plan.",
    )
    _chain: Chain = PrivateAttr(init=False)

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        declare_rates(cls.rate_names)

    @abstractmethod
    def choices(self, firm: str, plan: Plan) -> Choices:
        """What a firm may pick: an `Interval`, a list, or a dict of those for a decision of several named values."""

    @abstractmethod
    def measures(self, plan: Plan) -> Mapping[str, Mapping[str, float]]:
        """What anyone can observe under a plan, by firm and then by name. No private rate may enter them."""

    @abstractmethod
    def prices(self, firm: str, rates: CostRates) -> Mapping[str | tuple[str, str], float]:
        """What a unit of each measure costs a firm with these rates. Income has a negative price.

        A key is the name of one of its own measures, or a pair of another firm and the name of that firm's measure.
        """

    @property
    def chain(self) -> Chain:
        return self._chain

    def on(self, chain: Chain) -> Self:
        """A copy that knows its firms."""
        bound = self.model_copy()
        bound._chain = chain
        return bound

    def physics(self, keys: ScenarioKeys, chain: Chain, simulator: Simulator | None) -> Physics:
        return PricedPhysics(self, chain)


class PricedPhysics(Physics):
    """A `PricedGame` as arrays, with general searches in place of a game's own methods."""

    seconds_per_variable = 0.005
    tabulates = True

    def __init__(self, game: PricedGame, chain: Chain) -> None:
        self.chain, self.players, self.rules = chain, chain.names, game.on(chain)
        self.counts_profit, self.most_sweeps = game.counts_profit, game.most_sweeps
        self._plans = spread(self, np.random.default_rng(0))  # only to learn what the game measures
        rows = (row for plan in self._plans for row in self._rows(plan).values())
        self.measure_names = tuple(dict.fromkeys(name for row in rows for name in row))
        self._cells = {
            (firm, name): (row, column)
            for firm, row in chain.index.items()
            for column, name in enumerate(self.measure_names)
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.rules, self.chain)

    def choices(self, player: str, plan: Plan) -> Choices:
        choices = self.rules.choices(player, plan)
        ranges = list(choices.values()) if isinstance(choices, Mapping) else [choices]
        if not ranges or not all(isinstance(each, Interval) or _is_list(each) for each in ranges):
            raise InputError(
                f"the game gave {choices!r:.60} as the choices of {player!r}; return an Interval, a list that is not "
                "empty, or a dict of those. A firm with nothing to choose has the list [None]"
            )
        return choices

    def measures(self, plan: Plan) -> Array:
        cells = {(firm, name): value for firm, row in self._rows(plan).items() for name, value in row.items()}
        return self._table(cells, "measures", lambda: f" under the plan {dict(plan)!r:.200}")

    def price(self, name: str, rates: CostRates) -> Array:
        prices = self.rules.prices(name, rates)
        if not isinstance(prices, Mapping):
            raise InputError(f"the game's prices are {prices!r:.60}; return a dict from measures to their prices")
        cells = {key if isinstance(key, tuple) else (name, key): value for key, value in prices.items()}
        return self._table(cells, "prices", str)

    def variables(self, movers: Sequence[str]) -> list[Variable]:
        found = (each for name in movers for each in variables_of(name, partial(self.choices, name), self._plans[0]))
        return [each for each in found if any(each.get(plan)[1].width for plan in self._plans)]

    def minimise(self, prices: Array, movers: Sequence[str], plan: Plan) -> Plan:
        return joint_minimum(partial(self.cost, prices), self.variables(movers), plan)

    def joint_search(self, movers: Sequence[str], plan: Plan, parties: Sequence[Party]) -> Iterator[Plan]:
        def asked(trial: Plan) -> float:
            if self.fault(trial):
                return np.inf
            measures = self.measures(trial)
            return sum(party.ask(measures) for party in parties)

        yield joint_minimum(asked, self.variables(movers), plan)

    def fault(self, plan: Plan) -> str | None:
        """One firm's move may put another's decision outside the range that now holds for it."""
        for name, decision in plan.items():
            choices = self.rules.choices(name, plan)
            for key, allowed in choices.items() if isinstance(choices, Mapping) else [(None, choices)]:
                if not _allows(allowed, decision if key is None else decision[key]):
                    return f"the decision of {name!r} is not among its choices"
        return None

    def starts(self, rng: np.random.Generator) -> Iterable[Plan]:
        return spread(self, rng)

    def decisions(self, plan: Plan) -> dict[str, dict[str, Any]]:
        word = self.rules.decision_name
        parts = {name: each if isinstance(each := plan[name], Mapping) else {word: each} for name in self.players}
        parts |= {name: {} for name in self.players if plan[name] is None and word != "decision"}
        return {
            name: {f"chosen_{key}" if key in RESULT_KEYS else key: value for key, value in each.items()}
            for name, each in parts.items()
        }

    def _rows(self, plan: Plan) -> Mapping[str, Mapping[str, float]]:
        rows = self.rules.measures(plan)
        if not isinstance(rows, Mapping) or not all(isinstance(row, (dict, Mapping)) for row in rows.values()):
            raise InputError(f'the game\'s measures are {rows!r:.60}; return a dict such as {{"shop": {{"sales": 5}}}}')
        return rows

    def _table(self, cells: Mapping[Any, float], what: str, where: Callable[[], str]) -> Array:
        table = self.blank()
        for key, value in cells.items():
            if key not in self._cells:
                firm, name = key
                unknown, known = (name, self.measure_names) if firm in self.chain.index else (firm, self.players)
                raise InputError(
                    f"the game's {what} name {unknown!r}{where()}, which is no firm, or not among the measures of "
                    f"every plan; {suggest(str(unknown), known)}"
                )
            if not (isinstance(value, (float, Real)) and isfinite(value)):
                raise InputError(f"the game's {what} give {value!r:.40} for {key}{where()}; give a finite number")
            table[self._cells[key]] = value
        return table


def _is_list(choices: Any) -> bool:
    return isinstance(choices, Sequence | np.ndarray) and not isinstance(choices, str) and len(choices) > 0


def _allows(choices: Any, value: Any) -> bool:
    if isinstance(choices, Interval):
        slack = 1e-9 * (choices.high - choices.low)
        return bool(choices.low - slack <= value <= choices.high + slack)
    return any(each is value or np.array_equal(each, value) for each in choices)
