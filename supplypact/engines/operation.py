"""A chain with every decision made, in the form that the simulators run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from supplypact.chain.filters import Filter
from supplypact.chain.forecasters import LinearForecaster, Mmse, Planner
from supplypact.chain.graph import Chain
from supplypact.chain.links import Link
from supplypact.chain.policies import OrderRule
from supplypact.chain.spec import Fraction, Spec, SpecError
from supplypact.chain.stage import Adjusts, Stage
from supplypact.engines.exact.linear import Flow, LinearEngine, inverses
from supplypact.engines.planning import Planning, planning_of
from supplypact.errors import InputError

RULE_KEYS = ("forecast", "policy", "information", "sharing_rate", "safety_stock", "review_period", "review_start")
"""The keys of a firm that say how it orders, other than its frozen periods."""


class Settings(Spec):
    """How to simulate. ``periods`` includes the warm-up, which defaults to a tenth of them.

    With ``smoothing``, base-stock firms re-estimate their order stream every period with that constant.
    """

    periods: int = Field(default=2000, ge=1, le=10**9)
    warm_up: int | None = Field(default=None, ge=0)
    replications: int = Field(default=32, ge=1, le=10**7)
    shortage: Literal["backlog", "expedite", "lost"] = "backlog"
    returns: bool = False
    smoothing: Fraction | None = None

    @model_validator(mode="after")
    def _check_warm_up(self) -> Self:
        if self.skipped >= self.periods:
            raise SpecError(f"leaves none of the {self.periods} periods to measure; lower it", ("warm_up",))
        return self

    @property
    def skipped(self) -> int:
        return self.periods // 10 if self.warm_up is None else self.warm_up


@dataclass(frozen=True, eq=False)
class Routine:
    """One firm's rules, and the steady state that it starts from.

    ``forecast`` is None for a forecaster that only Python can run. ``inverse`` is what the firm discloses
    to a supplier that infers: the filter from its orders back to demand.
    """

    mean: float
    rule: OrderRule
    forecast: Filter | None
    inverse: Filter | None
    net_stock: float
    adjusts: Adjusts = "all"


class LinkStart(NamedTuple):
    """A link before period 1: what its supplier owes, each period's ``flow`` along it, and the parts that wait."""

    waiting: float
    flow: float
    parts: float


class Start(NamedTuple):
    """A firm before period 1."""

    stock: float
    owed: float
    on_order: float
    links: tuple[LinkStart, ...]


@dataclass(frozen=True, eq=False)
class Operation:
    """A chain and each firm's routine."""

    chain: Chain
    routines: Mapping[str, Routine]

    @classmethod
    def of(cls, chain: Chain, safety_stocks: Mapping[str, float], *, checked: bool = True) -> Self:
        """Unless it is ``checked``, firms may be set to invert orders that cannot be inverted stably."""
        flows = _flows_needed(chain)
        inverse = inverses(chain, flows, checked=checked)
        net_stocks, routines = steady_stocks(chain, safety_stocks), {}
        for stage in chain:
            name = stage.name
            rule = stage.rule(safety_stocks.get(name, 0.0), chain.means[name])
            if isinstance(stage.forecaster, LinearForecaster):
                forecast: Filter | None = stage.forecaster.filter(rule.horizon)
            elif chain.paths and chain.plans(name):
                forecast = planning_of(chain, chain.paths).filters[name]
            else:
                forecast = flows[name].forecast if name in flows else None
            routines[name] = Routine(
                chain.means[name], rule, forecast, inverse.get(name), net_stocks[name], stage.adjusts
            )
        return cls(chain, routines)

    @cached_property
    def planning(self) -> Planning | None:
        """What the firms look up along a history, if they follow one."""
        return planning_of(self.chain, self.chain.paths) if self.chain.paths else None

    def facing(self, chain: Chain) -> Self:
        """The same rules under the demand of another chain, which must have the same firms and links."""

        def shape(each: Chain) -> Any:
            return (
                [
                    (link, link.lead_time, link.order_delay + link.notice - link.frozen, link.ratio)
                    for link in each.links
                ],
                each.markets,
                each.measure_names,
            )

        if shape(chain) != shape(self.chain):
            raise InputError(
                "the deal was struck for other firms, links or markets than the scenario's; strike it anew"
            )
        changes = {stage.name: {key: getattr(stage, key) for key in RULE_KEYS} for stage in self.chain}
        for name, links in self.chain.inbound.items():
            changes[name] |= chain[name].frozen_keys([link.frozen for link in links])
        changed = chain.but(changes)
        changed.silent, changed.sales_only = self.chain.silent, self.chain.sales_only
        if not (planners := [stage.name for stage in changed if isinstance(stage.forecast, Planner)]):
            return replace(self, chain=changed)
        # A planner has no fixed rule: it forecasts whatever demand it faces, and keeps its safety stock.
        anew = self.of(changed, {name: each.net_stock for name, each in self.routines.items()}, checked=False).routines
        return replace(self, chain=changed, routines={**self.routines, **{name: anew[name] for name in planners}})

    def starts(self, shortage: str, net_stocks: Sequence[float] | None = None) -> dict[str, Start]:
        """The steady state, or a given ``initial_stock``. Where a firm has no stock, its buyers start out waiting."""
        chain, starts = self.chain, {}
        waiting = dict.fromkeys(chain.links, 0.0)
        for name in reversed(chain.names):
            stage, routine, links = chain[name], self.routines[name], chain.inbound[name]
            steady = routine.net_stock if net_stocks is None else net_stocks[chain.index[name]]
            steady += (stage.review - 1) * routine.mean  # as if it had just ordered
            flow, waits = routine.mean, [waiting[link] for link in links]
            late = _on_order(stage, links, flow, waits) - _on_order(stage, links, flow, [0.0] * len(links))
            net_stock = steady - late * routine.rule.pipeline_gain / routine.rule.stock_gain
            net_stock = net_stock if stage.initial_stock is None else stage.initial_stock
            owed = 0.0 if shortage == "expedite" else max(-net_stock, 0.0)
            for link in (outbound := chain.outbound[name]):
                waiting[link] = owed * (link.ratio * chain.means[link.buyer] / flow if flow else 1 / len(outbound))
            if shortage == "lost" and not outbound and owed:
                # Its customers do not wait, so it has that much less on its way.
                flow = max(flow - owed / stage.cover, 0.0) if stage.initial_stock is None else flow
                net_stock = owed = 0.0
            on_order = _on_order(stage, links, flow, waits)
            begun = (
                LinkStart(
                    wait, link.ratio * flow, stage.assembles * (link.ratio * (on_order - link.time * flow) - wait)
                )
                for link, wait in zip(links, waits, strict=True)
            )
            starts[name] = Start(net_stock + owed, owed, on_order, tuple(begun))
        return starts


def _on_order(stage: Stage, links: Sequence[Link], flow: float, waits: Sequence[float]) -> float:
    """All that is on order in a steady flow. An assembler has as many sets on order as its slowest part makes."""
    amounts = [link.time * flow + wait / link.ratio for link, wait in zip(links, waits, strict=True)]
    return (
        max(amounts) if stage.assembles else sum(link.ratio * each for link, each in zip(links, amounts, strict=True))
    )


def steady_stocks(chain: Chain, safety_stocks: Mapping[str, float]) -> dict[str, float]:
    """Each firm's net stock while demand stands at its mean and every order is filled."""
    net_stocks: dict[str, float] = {}
    echelon_positions: dict[str, float] = {}
    for stage in chain:
        name, mean = stage.name, chain.means[stage.name]
        rule = stage.rule(safety_stocks.get(name, 0.0), mean)
        below = sum(echelon_positions[buyer] for buyer in chain.buyers[name])
        net_stocks[name] = rule.steady_stock(stage.exposure, mean) - (below if rule.echelon else 0.0)
        echelon_positions[name] = below + net_stocks[name] + stage.exposure * mean
    return net_stocks


def _flows_needed(chain: Chain) -> dict[str, Flow]:
    """The exact flows that mmse forecasts and inference rest on. Other firms need not be linear."""
    needed = {stage.name for stage in chain if isinstance(stage.forecast, Mmse) and not chain.plans(stage.name)}
    needed.update(link.buyer for link in chain.links if chain.infers(link))
    for name in reversed(chain.names):
        if name in needed:
            needed.update(chain.buyers[name])
    return LinearEngine(chain).flows(chain, needed) if needed else {}
