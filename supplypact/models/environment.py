"""The operating chain as a PettingZoo parallel environment."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Box
from pettingzoo import ParallelEnv

from supplypact.chain.costs import CostRates
from supplypact.engines.estimates import TRACED, traced_measures
from supplypact.engines.operation import Settings
from supplypact.errors import InputError, warn
from supplypact.games.game import Plan
from supplypact.models.arrangement import Arrangement
from supplypact.models.link_books import period_payments
from supplypact.models.operating_chain import OperatingModel

ByFirm = dict[str, Any]


class ChainEnvironment(ParallelEnv):
    """The chain as an environment, in which a step is a period and an episode lasts the simulated ``periods``.

    A firm's action is its base-stock level, or in the forecast game the safety stock on top of its forecast.
    It observes its own row of the trace, in the order of `TRACED`. Its reward is the contract's payment to it,
    less its own cost.
    """

    metadata: ClassVar[dict[str, Any]] = {"name": "supplypact_v0", "render_modes": []}
    render_mode = None

    def __init__(
        self,
        arrangement: Arrangement,
        rates: Mapping[str, CostRates],
        settings: Settings,
        rng: np.random.Generator,
    ) -> None:
        self._arrangement, self._rates, self._settings, self._rng = arrangement, rates, settings, rng
        self._operation = operation = arrangement.operation
        self._models: list[OperatingModel] = []
        plan = arrangement.plan
        # An action can stand in a plan only where the firm's decision is that very number.
        self._decided = [name for name in plan if plan[name] == operation.routines[name].rule.offset]
        if len(self._decided) < len(plan) and arrangement.transfers.extra_needs_plan(plan):
            warn(
                "The contract's `extra` depends on the plan, and an action here is not a whole decision, so the "
                "rewards hold what `extra` pays under the contract's own plan."
            )
        chain = operation.chain
        self.possible_agents, self.agents = list(chain.names), list[str]()
        self._observations = {name: Box(-np.inf, np.inf, (len(TRACED),), np.float64) for name in chain.names}
        self._actions = {}
        for stage in chain:
            rule, spread = operation.routines[stage.name].rule, sum(process.sd for process in chain.processes)
            reach = 2 * abs(rule.offset) + stage.horizon * (abs(chain.means[stage.name]) + 5 * spread)
            self._actions[stage.name] = Box(-reach if rule.forecast_gain else 0.0, reach, (1,), np.float64)

    def observation_space(self, agent: str) -> Box:
        return self._observations[agent]

    def action_space(self, agent: str) -> Box:
        return self._actions[agent]

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[ByFirm, ByFirm]:
        if seed is not None:
            self._rng = np.random.default_rng(seed)
        demand = self._operation.chain.joint.path(self._rng, self._settings.periods)
        for model in self._models:
            model.release()
        # A contract that pays on realised savings needs the status quo run beside the chain, under the same hazards.
        operations = self._operation, self._arrangement.status_quo if self._arrangement.transfers.hedge else None
        seed = int(self._rng.integers(2**63))
        self._models = [OperatingModel(each, self._rates, demand, self._settings, seed) for each in operations if each]
        self.agents = list(self.possible_agents)
        return self._by_firm(self._models[0].latest()[:, : len(TRACED)]), {name: {} for name in self.agents}

    def step(self, actions: Mapping[str, Any]) -> tuple[ByFirm, ByFirm, ByFirm, ByFirm, ByFirm]:
        if not self.agents:
            raise InputError("no episode is running; call reset first")
        for name, firm in self._models[0].firms.items():
            action = np.ravel(actions.get(name, np.nan))
            if action.size != 1 or not np.isfinite(action[0]):
                raise InputError(f"the action of {name!r} should be one finite number; found {actions.get(name)!r}")
            firm.rule = firm.rule._replace(offset=float(action[0]))
        for model in self._models:
            model.step()
        rows, over = self._models[0].latest(), not self._models[0].running
        if links := self._arrangement.transfers.links:
            payments = period_payments(self._models[0], links)
        else:
            payments = self._arrangement.payments(rows, self._models[-1].latest(), self._plan())
        bill = self._arrangement.bill(traced_measures(rows), payments)
        infos = {
            name: {key: float(each[place]) for key, each in bill.items()} for place, name in enumerate(self.agents)
        }
        rewards = self._by_firm((-bill["cost"]).tolist())
        ended, cut_short = dict.fromkeys(self.agents, False), dict.fromkeys(self.agents, over)
        if over:
            self.agents = []
        return self._by_firm(rows[:, : len(TRACED)]), rewards, ended, cut_short, infos

    def _plan(self) -> Plan:
        """Give the plan that this period's actions make."""
        firms = self._models[0].firms
        return {**self._arrangement.plan, **{name: firms[name].rule.offset for name in self._decided}}

    def _by_firm(self, values: Any) -> ByFirm:
        return dict(zip(self.possible_agents, values, strict=True))
