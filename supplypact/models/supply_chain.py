"""The chain of a scenario as an ordinary Mesa model."""

from collections.abc import Mapping
from functools import partial
from itertools import islice
from typing import Any

import mesa
import numpy as np
import pandas as pd

from supplypact.chain.filters import Array
from supplypact.engines.compiled.demand_paths import PathBlock
from supplypact.engines.estimates import TRACED, trace_frame, traced_measures
from supplypact.errors import InputError
from supplypact.games.transfers import priced
from supplypact.models.arrangement import Arrangement, with_demand_of
from supplypact.models.deal import Deal
from supplypact.models.link_books import period_payments
from supplypact.models.mesa_engine import Agents, own_code
from supplypact.models.operating_chain import OperatingModel
from supplypact.models.relationship import Relationship
from supplypact.scenarios.case import Case, check_agents
from supplypact.scenarios.files import ScenarioLike, blaming, load_scenario
from supplypact.scenarios.scenario import Scenario


class SupplyChain(OperatingModel):
    """A scenario's chain as a Mesa model, in which a step is one period.

    With a ``[relationship]`` the firms negotiate, and go on to inspect, settle up, punish and renegotiate.
    ``running`` turns false after the scenario's ``periods``, but the model can be stepped for ever. The
    ``datacollector`` has the start as step 0, and then every period.

    Parameters
    ----------
    scenario : Scenario, path or mapping
        The chain, its demand and its rules.
    rng, seed : Generator or int, optional
        The source of randomness. As in any Mesa model, giving neither means a fresh one.
    agents : mapping, optional
        Classes derived from `OperatingFirm`, by the name of the firm that each runs.
    deal : Deal, optional
        A study's deal, which the firms follow in place of the scenario's own rules.

    Examples
    --------
    >>> model = sp.SupplyChain(sp.new("base-stock"), rng=0)
    >>> for _ in range(10):
    ...     model.step()
    >>> len(model.to_frame())  # a row per period and firm
    20
    """

    scenario: Any = None
    """Unused. Mesa 3.5 keeps its own kind here, which SolaraViz would pass in place of ours on every reset."""

    def __init__(
        self,
        scenario: ScenarioLike,
        rng: np.random.Generator | int | None = None,
        agents: Agents | None = None,
        *,
        deal: Deal | None = None,
        seed: int | None = None,
    ) -> None:
        rng = np.random.default_rng(seed if rng is None else rng)
        with blaming(scenario):
            self.case = case = _case(with_demand_of(deal, load_scenario(scenario)), agents)
            rules, settings = case.scenario.relationship, case.scenario.simulation
            self.relationship = Relationship(case, rules, deal, rng.spawn(1)[0]) if rules else None
            if self.relationship:
                self.arrangement = self.relationship.arrangement
            else:
                self.arrangement = Arrangement.of(deal, case) if deal else Arrangement.given(case)
        self._draws, self._chunks, self._outside_money = rng.integers(2**63, size=2).tolist(), 1, 0.0
        demand, status_quo = self._drawn(), self.arrangement.status_quo
        super().__init__(self.arrangement.operation, case.rates, demand, settings, rng, agents)
        self.scenario = None
        self.status_quo = OperatingModel(status_quo, case.rates, demand, settings, 0) if status_quo else None
        """The same chain with no deal, on the same demand; None where there is no contract."""
        self._accounts: list[Mapping[str, Array]] = []
        self._gains = np.zeros(len(self.firms))
        self.bind(self.arrangement)
        opening = self._book(started=False)
        self.datacollector = mesa.DataCollector(
            model_reporters={key: key for key in ("total_cost", "total_gain", "in_force")},
            agent_reporters={key: partial(_entry, key) for key in ("name", *TRACED, *opening)},
        )
        self.datacollector.collect(self)

    @property
    def in_force(self) -> bool:
        """Whether a contract is in force."""
        return self.arrangement.contract is not None

    def bind(self, arrangement: Arrangement) -> None:
        """Put an arrangement's payments in force, and tell each firm its terms."""
        self.arrangement, terms = arrangement, arrangement.terms
        for name, firm in self.firms.items():
            firm.contract = terms.get(name)

    def step(self) -> None:
        if self.period == len(self._demand):
            self._chunks *= 2
            for model in filter(None, (self, self.status_quo)):
                model.feed(self._drawn())
        if self.relationship:
            self.relationship.open_period(self)
        self.operate()
        if self.status_quo:
            self.status_quo.operate()
        self._accounts.append(self._book(started=True))
        self.datacollector.collect(self)
        self.running = self.period < self.case.scenario.simulation.periods

    def to_frame(self) -> pd.DataFrame:
        """Make a table of all periods so far, with a row per period and firm."""
        columns = {key: np.array([each[key] for each in self._accounts]) for key in (self._accounts or [{}])[0]}
        return trace_frame(self.trace, self.chain.names, **columns)

    def _drawn(self) -> Array:
        """Draw the demand so far and some way on. Drawing it anew from its seed lets a copy of the model do so too."""
        chunks = PathBlock(1, np.random.SeedSequence(self._draws)).demand(self.case.chain, 10**15)
        return np.concatenate(list(islice(chunks, self._chunks)), axis=1)[..., 0]

    def _book(self, *, started: bool) -> dict[str, Array]:
        """Work out this period's accounts. A cost is net of all that the firm receives."""
        rows, today = self.latest(), self.status_quo.latest() if self.status_quo else None
        if links := self.arrangement.transfers.links:
            payments = period_payments(self, links)
        else:
            payments = self.arrangement.payments(rows, today, self.relationship.plan if self.relationship else None)
        bill = self.arrangement.bill(traced_measures(rows), payments)
        account = {"cost": bill["cost"] + (not started) * bill["payment"], "payment": started * bill["payment"]}
        if self.relationship:
            account |= self.relationship.close_period(self, account["payment"])
            account["cost"] = account["cost"] - account["fines"]
        if today is not None:
            account["status_quo_cost"] = priced(self.arrangement.prices, traced_measures(today))
            account["gain"] = started * (account["status_quo_cost"] - account["cost"])
            account["cumulative_gain"] = self._gains = self._gains + account["gain"]
        # The chain's totals leave out what a mechanism draws from a sponsor.
        self._outside_money += (outside := float(account["payment"].sum()))
        self.total_cost = float(account["cost"].sum()) + outside
        self.total_gain = float(self._gains.sum()) - self._outside_money * (today is not None)
        columns = [*rows.T[: len(TRACED)].tolist(), *(each.tolist() for each in account.values())]
        for firm, figures in zip(self.firms.values(), zip(*columns, strict=True), strict=True):
            firm.account = dict(zip((*TRACED, *account), figures, strict=True))
        return account


def _case(scenario: Scenario, agents: Agents | None) -> Case:
    """Make the case, in which firms plan by the built-in rules even if a user's agent then orders otherwise."""
    if (kind := scenario.game_kind).timing != "periods":
        instead = "simulate" if kind.timing else "evaluate"
        raise InputError(f"the {kind.label} game is not played period by period; use {instead}")
    if scenario.simulation.smoothing is not None:
        raise InputError("'smoothing' is for simulate; here, give 'renegotiate_every' in [relationship]")
    own = own_code(agents)
    case = Case(scenario, "solve" if scenario.relationship else "simulate", own_code(None))
    check_agents(own.agents, case.chain)
    return case


def _entry(key: str, agent: mesa.Agent) -> Any:
    return getattr(agent, "name", None) if key == "name" else getattr(agent, "account", {}).get(key)
