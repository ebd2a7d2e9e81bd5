"""The public half of a supply-chain game: how decisions become physical measures."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from supplypact.chain.costs import CostRates
from supplypact.chain.filters import Array
from supplypact.chain.forecast_types import Demands, Forecasts, forecast_key
from supplypact.chain.graph import Chain, Groups
from supplypact.chain.links import Link
from supplypact.engines.operation import Operation, Settings
from supplypact.errors import InputError
from supplypact.games.game import MOST_SWEEPS, PRECISION, Choices, Plan
from supplypact.games.solvers.search import Variable


class ConvexBlock(Protocol):
    """Decisions x in a polyhedron, on which each firm's measures grow with the norm of an affine function."""

    @property
    def errors(self) -> Mapping[str, tuple[Array, Array]]:
        """Per firm, c and A such that |c + A x| is the size of its measures over their size at x = 0."""

    @property
    def constraints(self) -> tuple[Array, Array, Array]:
        """Z, G and h such that the allowed x are Z y with G y >= h."""

    def moved(self, plan: Plan, x: Array) -> Plan: ...


class Party(Protocol):
    """Someone with a cost, who answers questions about it."""

    def ask(self, measures: Array) -> float:
        """Its cost at these measures, up to a constant."""

    def slope(self, differentiate: Callable[[Array], Array]) -> Array:
        """Its cost's gradient, given the public way from prices to a gradient."""

    def stakes(self, measures: Array) -> Array:
        """Roughly what each firm's stock and backlog cost it."""


@dataclass(frozen=True, eq=False)
class Priced:
    """The `Party` whose prices are at hand."""

    prices: Array

    def ask(self, measures: Array) -> float:
        return float(np.vdot(self.prices, measures[:, : self.prices.shape[1]]))

    def slope(self, differentiate: Callable[[Array], Array]) -> Array:
        return differentiate(self.prices)

    def stakes(self, measures: Array) -> Array:
        return np.asarray((np.abs(self.prices[:, :2]) * measures[:, :2]).sum(axis=1))


@dataclass(frozen=True, eq=False)
class Baseline:
    """The status quo as anyone can observe it. ``standing`` is what each firm is paid per measure today."""

    plan: Plan
    measures: Array
    standing: Array
    samples: Array | None = None
    by_forecast: Mapping[Any, Plan] = field(default_factory=dict)

    def plan_for(self, demands: Demands) -> Plan:
        """What the firms would do with no deal, if the retailers had these private forecasts."""
        return self.by_forecast.get(forecast_key(demands), self.plan)

    def facing(self, physics: "Physics", demands: Demands) -> "Baseline":
        """The status quo as it would be with these forecasts, in the physics that is `Physics.facing` them."""
        return replace(self, plan=self.plan_for(demands)).under(physics) if physics.forecasts else self

    def under(self, physics: "Physics") -> "Baseline":
        """The same plan in a physics that is `Physics.facing` other demands."""
        return replace(self, measures=physics.measures(self.plan)) if physics.forecasts else self


class ShortRun(NamedTuple):
    """Any plan's mean ``measures`` over some periods that were drawn once, and their ``demand`` if payments need it."""

    measures: Callable[[Plan], Array]
    demand: Array | None = None


class Retest(NamedTuple):
    """A reply found on new paths, and the sampling ``error`` of its gain on those that the plan was chosen on."""

    plan: Plan
    error: float


class Miniature(NamedTuple):
    """A ``physics`` of about the same costs that is quicker to search, and the ways between its plans and the whole's.

    ``enlarge(small, plan)`` takes over the stocks of a small plan into a whole one with the same frozen periods.
    """

    physics: "Physics"
    shrink: Callable[[Plan], Plan] = lambda plan: plan
    enlarge: Callable[[Plan, Plan], Plan] = lambda small, _: small


class Physics(ABC):
    """Everything about a game that holds no cost rate.

    *Measures* are an array with a row per firm and a column per name in ``measure_names``. *Prices* have the
    same shape, and a cost is the sum of prices times measures. A contract changes a firm's prices, and a
    coalition adds its members' up, so best replies, optima and worths are all one call of `minimise`.
    """

    method: ClassVar[str] = "exact"
    measure_names: tuple[str, ...] = ("on_hand", "backlog")
    precision: float = PRECISION
    most_sweeps: int = MOST_SWEEPS
    counts_profit: bool = False
    tabulates: ClassVar[bool] = False
    """Whether its plans are quick enough to cost that a search for equilibria may fall back on a table of them."""
    seconds_per_variable: ClassVar[float] = 0.0
    chain: Chain
    forecasts: Forecasts = MappingProxyType({})
    """What is believed of the demand of those retailers that know it better than the other firms do."""

    @abstractmethod
    def __reduce__(self) -> tuple[Any, ...]:
        """How to make it anew. A pickle holds that, and none of what it has worked out."""

    def __deepcopy__(self, memo: Any) -> Self:
        """Its answers never change, so copies of a model share it."""
        return self

    @abstractmethod
    def measures(self, plan: Plan) -> Array: ...

    @abstractmethod
    def price(self, name: str, rates: CostRates) -> Array:
        """What each measure costs a firm that has these rates."""

    @abstractmethod
    def minimise(self, prices: Array, movers: Sequence[str], plan: Plan) -> Plan:
        """The plan with the movers' decisions replaced by the cheapest at these prices."""

    @abstractmethod
    def variables(self, movers: Sequence[str]) -> list[Variable]:
        """The single numbers through which the movers can change a plan together."""

    @abstractmethod
    def choices(self, player: str, plan: Plan) -> Choices: ...

    @abstractmethod
    def decisions(self, plan: Plan) -> dict[str, dict[str, Any]]:
        """The plan in the trade's words."""

    @abstractmethod
    def starts(self, rng: np.random.Generator) -> Iterable[Plan]:
        """Plans to search for equilibria from."""

    def operate(self, plan: Plan) -> Operation:
        """The plan as the simulators run it."""
        raise InputError("this game is not played period by period, so it has no operation to simulate")

    def warn_of_cuts(self, plan: Plan, settings: Settings) -> None:  # noqa: B027
        """Warn where the simulators cut off orders that its own measures allow."""

    def short_run(self, periods: int, rng: np.random.Generator) -> ShortRun:
        """About so many random periods of the steady state, where `measures` gives the long run's mean."""
        return ShortRun(self.measures)

    def risks(self, game: Any, plan: Plan) -> dict[str, dict[str, float]]:
        """Each firm's standard deviation of profit and chance of a loss in a `ChainGame`, if one season decides."""
        return {}

    def variances(self, plan: Plan) -> dict[str, dict[str, float]]:
        """How much each firm's orders and stock swing, as `variance_ratios` words it."""
        return {}

    def firm_measures(self, plan: Plan) -> dict[str, dict[str, float]]:
        """`measures`, by the names of the firm and the measure."""
        rows = self.measures(plan).tolist()
        return {name: dict(zip(self.measure_names, rows[self.row(name)], strict=True)) for name in self.chain.names}

    def row(self, name: str) -> int:
        """The row that holds a firm's measures."""
        return self.chain.index[name]

    def seconds_to_minimise(self, plan: Plan) -> float:
        """A rough forecast for the whole chain, from any plan. A clock would make results depend on the machine."""
        weights, variables = self.weight_count(plan), len(self.variables(self.chain.names))
        convex = 2e-4 * weights + 1e-6 * weights**2
        return 0.001 + convex * (1 + 100 * variables) + variables * len(self.chain) * self.seconds_per_variable

    def weight_count(self, plan: Plan) -> int:
        return sum(len(firm.get("weights", ())) for firm in self.decisions(plan).values())

    @property
    def searched(self) -> "Physics":
        """The physics that searches see, where `measures` is kept fresh for reporting."""
        return self

    @property
    def turns(self) -> Sequence[str]:
        """The order in which firms reply in a search for equilibria. What the top firm does matters to all."""
        return self.chain.names[::-1]

    def samples(self, plan: Plan) -> Array | None:
        """The independent replications that `measures` is the mean of; None where it is exact."""
        return None

    def retest(self, prices: Array, movers: Sequence[str], plan: Plan) -> Retest | None:
        """`minimise` on paths that no plan was chosen on; None where measures are exact."""
        return None

    def unsettled(self, prices: Array, plan: Plan) -> str | None:
        """Why a plan's simulated cost at these prices is not its long-run one, or None."""
        return None

    def joint_search(self, movers: Sequence[str], plan: Plan, parties: Sequence[Party]) -> Iterator[Plan] | None:
        """Ever better plans for parties that keep their prices to themselves, where slopes lead the way."""
        return None

    def chances_of_no_backlog(self, plan: Plan) -> Array:
        """For each firm, the chance that it owes nothing: one less the backlog saved by a unit more of stock."""
        raise InputError("only the base-stock game has levels to put a late penalty on")

    def cooperating(self, groups: Groups) -> "Physics":
        """The physics when firms pool what they know inside each group, and nothing across groups."""
        return self

    def agreed(self, plan: Plan) -> "Physics":
        """The physics in which the terms that firms chose together in a plan hold, whatever each then decides."""
        return self

    def facing(self, demands: Demands) -> Self:
        """The physics in which some retailers' demands are not the true ones, in a game with private forecasts."""
        return self

    def claimable_demands(self) -> dict[str, list[Any]]:
        """For each retailer with a private forecast, its true demand and then the others that it may have."""
        return {}

    def told(self, demands: Demands) -> Self:
        """`facing` these demands, with no forecast left private."""
        return self

    def adopted(self, transfers: Any) -> Any:
        """`Transfers` that were drafted on other demands, with the payments that are expected on its own."""
        return transfers

    def frozen_periods(self, plan: Plan) -> dict[Link, int]:
        """Each link's frozen periods under a plan."""
        return {link: link.frozen for link in self.chain.links}

    def rival_plans(self, prices: Array, movers: Sequence[str], plan: Plan) -> Iterator[Plan]:
        """The movers' cheapest plans under other frozen periods than this plan's."""
        return iter(())

    def miniature(self, movers: Sequence[str]) -> Miniature:
        """What a long search by the movers can run on."""
        return Miniature(self)

    def volumes(self) -> Array:
        """The mean demand that passes through each firm."""
        return np.array(list(self.chain.means.values()))

    @property
    def shortage(self) -> str:
        """What its measures take to become of demand that cannot be met, as the key ``shortage`` words it."""
        return "backlog"

    def least_cost(self, prices: Array, group: Sequence[str], plan: Plan) -> float | None:
        """What a group pays under its best joint plan, where that is known sooner than the plan and its measures.

        Its firms alone cooperate, and the others keep to ``plan``.
        """
        return None

    def proven_best(self, prices: Array, movers: Sequence[str]) -> Plan | None:
        """What `minimise` gives, where it needs no search and no other plan is as good."""
        return None

    def costing(self, prices: Array) -> Callable[[Plan], float]:
        """`cost` at these prices, for a search that tries many plans close to each other."""
        return partial(self.cost, prices)

    def cost_curve(self, prices: Array, player: str, plan: Plan) -> Callable[[Any], float] | None:
        """The cost by one player's decision, where that is known sooner than all the measures."""
        return None

    def reply(self, prices: Array, player: str, plan: Plan) -> Any:
        """A best reply by the game's own method, where searching ``choices`` would not do."""
        return NotImplemented

    def reply_under(self, transfers: Any, prices: Array, player: str, plan: Plan) -> Any:
        """`reply` where the `Transfers` have an ``extra``, if the game knows its form."""
        return NotImplemented

    def opening(self, movers: Sequence[str], plan: Plan) -> Plan:
        """Where a joint search by the movers starts."""
        return plan

    def tune(self, prices: Array, name: str, plan: Plan) -> Plan:
        """The plan with those of a firm's decisions set that touch only its own measures."""
        return plan

    def convex_block(self, movers: Sequence[str], plan: Plan) -> ConvexBlock | None:
        """The movers' decisions that `variables` leaves out, because convex methods set them better."""
        return None

    def block_sizes(self) -> list[int]:
        """How many numbers `convex_block` has for each group that can form, where that is known beforehand."""
        return []

    def other_rules(self, prices: Array, player: str, plan: Plan) -> Iterator[tuple[str, "Physics", Plan]]:
        """The standard rules that a firm could take up instead of its own, each with its name, physics and plan."""
        return iter(())

    def fault(self, plan: Plan) -> str | None:
        """Why the plan breaks a condition of the game, or None."""
        return None

    def exploit(self, prices: Array, player: str, plan: Plan) -> Plan | None:
        """Where these prices pay a firm without limit, a plan in which it has gone far that way."""
        return None

    def secret_gain(self, prices: Array, player: str, plan: Plan) -> float | None:
        """What a firm gains by a change that it hides, in a game where the others rely on being told."""
        return None

    @property
    def in_transit(self) -> Array:
        """1 for each measure of goods on their way, else 0. Their cost can dwarf all that decisions change."""
        return np.array([float(name.startswith("in_transit")) for name in self.measure_names])

    def blank(self) -> Array:
        """Prices or measures that are all zero."""
        return np.zeros((len(self.chain), len(self.measure_names)))

    def cost(self, prices: Array, plan: Plan) -> float:
        """The cost of a plan at some prices; infinite if the game does not allow it."""
        return np.inf if self.fault(plan) else float(np.vdot(prices, self.measures(plan)))


def pays_for(price: float, prices: Array) -> bool:
    """Whether a price is below zero by more than rounding."""
    return bool(price < -1e-9 * np.abs(prices).max())
