"""Each firm's flow under some forecasters. A search changes few at a time, so what those leave untouched is kept."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from supplypact.chain.filters import Array
from supplypact.chain.forecasters import Forecaster
from supplypact.chain.graph import Chain
from supplypact.chain.links import Link
from supplypact.chain.stage import Stage
from supplypact.engines.exact.linear import Flow, Inflow, LinearEngine
from supplypact.games.forecast.cone_program import ALLOWED_ROOT

Route = Mapping[str, Sequence[Link]]
"""Some firms from the customers upward, each with the links along which its orders arrive."""


@dataclass(frozen=True, eq=False)
class Analysed:
    """A firm's ``flow``, and all the ``causes`` that it follows from."""

    engine: LinearEngine
    causes: tuple[Any, ...]
    flow: Flow

    @cached_property
    def sd(self) -> float:
        """That of its net stock."""
        return float(self.engine.variance(self.flow.net_stock, self.flow.streams) ** 0.5)

    @cached_property
    def fault(self) -> str | None:
        """Why a supplier may not infer demand from its orders."""
        return self.flow.inference_fault(ALLOWED_ROOT)


class Analyser:
    """For one chain. Those that differ from it only in who sees what can share its ``latest`` results."""

    def __init__(self, chain: Chain, engine: LinearEngine, latest: dict[str, Analysed], route: Route) -> None:
        self._buyers = {name: [link.buyer for link in links] for name, links in route.items()}
        self._route = route
        self._chain, self.engine, self.latest = chain, engine, latest

    def firms(self, forecasters: Sequence[Forecaster]) -> Iterator[tuple[str, Analysed]]:
        """From the customers upward, and only as far as is asked for."""
        chain, engine, done = self._chain, self.engine, dict[str, Analysed]()
        for name, forecaster, sight in zip(self._route, forecasters, self._sights, strict=True):
            causes = (*map(done.get, self._buyers[name]), sight, forecaster)
            if (firm := self.latest.get(name)) is None or firm.causes != causes:
                below = {buyer: done[buyer].flow for buyer in self._buyers[name]}
                inflow = engine.inflow(chain, name, below, self._route[name])
                firm = Analysed(engine, causes, engine.flow(following(chain[name], forecaster), inflow))
            self.latest[name] = done[name] = firm
            yield name, firm

    def inflow(self, forecasters: Sequence[Forecaster], name: str) -> Inflow:
        below = islice(self.firms(forecasters), self._chain.index[name])
        return self.engine.inflow(self._chain, name, {other: firm.flow for other, firm in below})

    @cached_property
    def _sights(self) -> list[tuple[Any, ...]]:
        chain = self._chain
        return [
            (chain[name].information, chain[name].sharing_rate, *(link in chain.silent for link in links))
            for name, links in self._route.items()
        ]


class Source:
    """Demand that is independent of all the rest, and the variance that it gives each net stock on its ``route``.

    Under linear forecasters such variances add up. A change at one store thus leaves the other stores' parts of their
    supplier's variance as they were.
    """

    def __init__(self, chain: Chain, engine: LinearEngine, route: Route) -> None:
        self.places = [chain.index[name] for name in route]
        self._analyser = Analyser(chain, engine, {}, route)
        self._forecasters: list[Forecaster] = []
        self._variances: list[float] = []

    def variances(self, forecasters: Sequence[Forecaster]) -> list[float]:
        if (own := [forecasters[place] for place in self.places]) != self._forecasters:
            self._variances = [firm.sd**2 for _, firm in self._analyser.firms(own)]
        self._forecasters = own  # even if equal, as the same objects compare much faster
        return self._variances


def sources(chain: Chain, engine: LinearEngine) -> list[Source]:
    """One for each independent stream, and one for the correlated ones together."""
    routes: dict[int, dict[str, list[Link]]] = {}
    reaching: dict[str, set[int]] = {name: set() for name in chain.names}
    for name, (stream, _) in chain.markets.items():
        reaching[name].add(-1 if stream in chain.joint.correlated else stream)
    for name in chain.names:
        for link in chain.outbound[name]:
            reaching[name] |= reaching[link.buyer]
        for source in reaching[name]:
            routes.setdefault(source, {})[name] = []
        for link in chain.outbound[name]:
            for source in reaching[link.buyer]:
                routes[source][name].append(link)
    return [Source(chain, engine, route) for route in routes.values()]


def summed_spreads(parts: Sequence[Source]) -> Callable[[Sequence[Forecaster]], Array]:
    """The standard deviation of each firm's net stock, by all firms' linear forecasters."""
    places = np.concatenate([part.places for part in parts])

    def spreads(forecasters: Sequence[Forecaster]) -> Array:
        return np.sqrt(np.bincount(places, [variance for part in parts for variance in part.variances(forecasters)]))

    return spreads


def following(stage: Stage, forecaster: Forecaster) -> Stage:
    """The stage with this forecaster, under the policy that it has now."""
    return stage.model_copy(update={"forecast": forecaster, "policy": stage.ordering})
