"""The base class of protocols that first find a plan, and then split its savings."""

from dataclasses import replace

import numpy as np

from supplypact.chain.filters import Array
from supplypact.chain.graph import Groups
from supplypact.contracts.contract import Brief, Contract
from supplypact.games.chain_game import ChainGame
from supplypact.games.game import Plan
from supplypact.models.protocols.alternating_offers import alternate_offers
from supplypact.models.protocols.protocol import MEDIATOR, Agreement, Negotiation
from supplypact.models.protocols.talks import Script
from supplypact.sharing.cooperation import Cooperation
from supplypact.sharing.sharing_rules import group_shares


class PlanThenSplit(Negotiation):
    """Find the plan, split its savings, and have a trustee write both into the contract."""

    def cooperation(self) -> Cooperation:
        """How this protocol finds plans and asking prices."""
        raise NotImplementedError

    def negotiate(self) -> Script[Agreement]:
        cooperation = self.cooperation()
        groups = cooperation.groups(by_link=self.setting.rules.sharing == "link")
        if not groups:
            return self.no_deal("no link saves enough to be worth signing, once adoption costs are paid")
        for plan in cooperation.rounds(groups):  # noqa: B007
            yield
        noise = 1e-7 * np.abs(cooperation.asks(self.setting.baseline.measures * self.setting.physics.in_transit)).sum()
        contract, fractions = self.setting.contract, cooperation.equal_fractions(groups)
        if not contract.fixes_plan:
            contract, plan = contract.supported(self._brief(groups, plan, fractions))
            noise *= 100  # an equilibrium is found less precisely than an optimum
        plan_rounds, savings = self.round, cooperation.savings(groups, plan)
        physics, adoption = self.setting.physics.cooperating(groups), self.chain.adoption_costs(groups)
        self.say(MEDIATOR, "plan", decisions := physics.decisions(plan))
        infers = any(stage.information == "inferred" for stage in physics.chain)
        hint = " on inferred demand, without shared data," if infers else ""
        hint += " on terms that leave each firm to order as it likes" * (not contract.fixes_plan)
        for group in groups:
            places = [self.chain.index[name] for name in group]
            if savings[places].sum() <= noise:
                return self.no_deal(f"acting together{hint} saves nothing against the status quo")
            for name, place in zip(group, places, strict=True):
                self.firms[name].consider(
                    decisions, physics.measures(plan), float(savings[places].sum()), adoption[place]
                )
            if not self.setting.contract.fixes_split:
                split = yield from self._split(cooperation, groups, group)
                if split is None:
                    return self.no_deal(f"no offer was accepted by all within {self.setting.rules.deadline} rounds")
                fractions[places] = split
        return self._sign(contract, self._brief(groups, plan, fractions), plan_rounds)

    def _split(self, cooperation: Cooperation, groups: Groups, group: tuple[str, ...]) -> Script[Array | None]:
        rules = self.setting.rules
        if rules.sharing == "bargaining":
            offer = yield from alternate_offers([self.firms[name] for name in group], rules.deadline, self.say)
            return None if offer is None else np.array([offer[name] for name in group])
        powers = {name: self.chain[name].bargaining_power for name in group}
        shares = group_shares(rules.sharing, cooperation.inside(groups), group, powers, self.rng)
        self.say(MEDIATOR, "shares", dict(zip(group, shares.tolist(), strict=True)))
        return np.asarray(shares / shares.sum())

    def _brief(self, groups: Groups, plan: Plan, fractions: Array) -> Brief:
        """Return what the contract is drafted from. It holds the firms' rates, and none enters the transcript."""
        baseline, adoption = self.setting.baseline, self.chain.adoption_costs(groups)
        declared = {name: firm.declare() for name, firm in self.firms.items()}
        game = ChainGame(self.setting.physics.cooperating(groups), declared)
        fallback = np.tensordot(game.prices - baseline.standing, baseline.measures) - adoption
        return Brief(game, plan, groups, fallback, fractions, baseline)

    def _sign(self, contract: Contract, brief: Brief, plan_rounds: int) -> Agreement:
        contract, plan = contract.supported(brief)  # the split itself may move the firms' replies
        groups, fallback, adoption = brief.groups, brief.fallback, self.chain.adoption_costs(brief.groups)
        transfers = brief.checked(contract.draft(replace(brief, plan=plan)))
        measures = brief.game.physics.measures(plan)
        for name in (name for group in groups for name in group):
            loss = adoption[self.chain.index[name]] - self.firms[name].gain(plan, measures, transfers)
            if loss > 1e-9 * np.abs(fallback).sum():
                return self.no_deal(f"{name} would lose {loss:.4g} a period on these terms, and walks away")
            self.say(name, "signature", None)
        return Agreement(groups, plan, transfers, notes={"plan_rounds": plan_rounds})
