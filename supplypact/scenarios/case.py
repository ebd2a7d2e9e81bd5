"""A scenario made ready to study: histories fitted, the game built, and shared steps done once."""

import zlib
from collections.abc import Callable, Container, Iterable, Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from supplypact.agents.operating_firm import OperatingFirm
from supplypact.chain.costs import CostRates
from supplypact.chain.demand import Demand
from supplypact.chain.filters import Array
from supplypact.chain.forecasters import Smoothing
from supplypact.chain.graph import Chain, Groups
from supplypact.chain.policies import BaseStock
from supplypact.chain.spec import SpecError
from supplypact.chain.stage import Stage
from supplypact.contracts.contract import Brief, Contract
from supplypact.contracts.perverse_terms import warn_if_perverse
from supplypact.engines.compiled.fixed_paths import Runner
from supplypact.errors import InputError, regime, suggest, warn
from supplypact.games.chain_game import ChainGame, Outcome
from supplypact.games.family import Family
from supplypact.games.forecast.choice import has_python_forecasters
from supplypact.games.game import Plan
from supplypact.games.kind import Purpose, Simulator
from supplypact.games.owners import OwnersPhysics
from supplypact.games.simulated.coordinates import Coordinates
from supplypact.games.simulated.frozen_ranges import FrozenRanges, imposed_periods
from supplypact.games.simulated.sampled_physics import SimulatedPhysics, check_decisions
from supplypact.games.simulated.samples import Samples
from supplypact.games.simulated.settling import lengthened, overloaded, too_short
from supplypact.games.solution import Solution
from supplypact.phrases import listing
from supplypact.scenarios.believed_demands import check_forecasts
from supplypact.scenarios.firm import Firm
from supplypact.scenarios.history_plans import check_inference, dated_start, planned_paths, within_forecasts
from supplypact.scenarios.idle_keys import warn_of_idle_keys
from supplypact.scenarios.methods import choose_method
from supplypact.scenarios.parties import OwnersContract, OwnersScenario
from supplypact.scenarios.scenario import Scenario
from supplypact.scenarios.stores import Stores
from supplypact.sharing.cooperation import Cooperation


class OwnCode(NamedTuple):
    """The user's own agents by firm, and how to run an operation that holds them or a forecaster in Python."""

    agents: Mapping[str, type[OperatingFirm]]
    runner: Callable[[Mapping[str, CostRates]], Runner]


class Case:
    """A scenario with its histories fitted. ``history`` and ``fit`` are those of its common demand; ``stores`` has all.

    Its `status_quo` is where the talks start. Where firms say what they do `today`, that is the equilibrium in which
    each has retuned by itself, which results call ``alone``.
    """

    sites: "Case | None" = None
    """In the case of the `parties`, the case as it was written."""

    def __init__(self, scenario: Scenario, question: Purpose = "solve", own: OwnCode | None = None) -> None:
        self.scenario = scenario = scenario.self_contained()
        self._question, self._own, self.agents = question, own, own.agents if own else {}
        self.kind, self.rates = scenario.game_kind, scenario.rates()
        self.stores = Stores(scenario)
        common = self.stores.common
        self.history = common.history if common else None
        self.fit = common.fit if common else None
        self.chain, self._chain_today = self._chain(scenario.firms), None
        if (today := scenario.as_today()) is not scenario:
            own_forecasts = [firm.name for firm in scenario.firms if firm.today and firm.today.forecast]
            self._chain_today = self._chain(today.firms, own_forecasts)
        chains = list(filter(None, (self.chain, self._chain_today)))
        paths = planned_paths(self.stores, chains, self.rng("blocks"))
        for chain in chains:
            chain.paths = paths
            check_inference(chain)
        self.stores.warn_if_unattainable(self.chain)
        warn_of_idle_keys(scenario, self.chain)
        check_forecasts(scenario.forecasts() if self.kind.takes_forecasts else {})
        check_agents(self.agents, self.chain)
        self.method = choose_method(scenario, self.chain, question, own_agents=bool(self.agents))
        if self._chain_today is not None:
            method = choose_method(today, self._chain_today, question, own_agents=bool(self.agents))
            if question != "solve" and scenario.contract is None:  # the rules as given are today's
                self.scenario, self.chain, self._chain_today, self.method = today, self._chain_today, None, method
            elif method == "simulated":  # outcomes that are compared must come from one method
                self.method = method

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("cooperation", "as_today", "parties")}

    def changed(self, scenario: Scenario) -> "Case":
        """The case of another scenario, with the same question and agents."""
        return Case(scenario, self._question, self._own)

    @property
    def in_python(self) -> bool:
        """Whether the chain holds something that only Mesa can run."""
        own_rule = self.kind.timing == "periods" and any(stage.has_own_allocation for stage in self.chain)
        return bool(self.agents) or has_python_forecasters(self.chain) or own_rule

    @property
    def runner(self) -> Runner | None:
        """What runs its operations where the compiled engine cannot."""
        return self._own.runner(self.rates) if self._own and self.in_python else None

    def with_protocol(self, protocol: str) -> "Case":
        """The same case under another protocol, keeping all that has been worked out."""
        if self.sites:
            return self.sites.with_protocol(protocol).parties
        case = copy(self)
        case.scenario = self.scenario.but(deal=self.scenario.deal.under(protocol), contract=None)
        return case

    def rng(self, purpose: str) -> np.random.Generator:
        """A generator for one part of a study, so that no part's draws depend on which others ran."""
        return np.random.default_rng([self.scenario.seed, zlib.crc32(purpose.encode())])

    @cached_property
    def family(self) -> Family:
        simulator: Simulator | None = None
        if self.method == "simulated":
            if self.runner:
                warn("Python agents and forecasters run in Mesa, where searches take about 100 times as long.")
            samples = Samples.draw(self.chain, self.scenario.simulation, self.rng("paths"), self.runner)
            simulator = partial(SimulatedPhysics, self.chain, samples)
            if self.chain.frozen_ranges:
                imposed = imposed_periods(self.chain, self.scenario.deal.frozen_periods)
                simulator = partial(FrozenRanges.of, simulator, imposed)
        physics = self.kind.physics(self.scenario, self.chain, simulator)
        return self.kind.family_of(physics)(physics, self.rates, self.rng("equilibria"))

    @property
    def contracts(self) -> list[Contract]:
        """The game's usual contracts, in the order in which they are offered."""
        if self.sites:
            return [self._for_owners(each) for each in self.sites.contracts]
        return [Contract.parse(kind) for kind in self.family.contracts]

    @cached_property
    def parties(self) -> "Case":
        """The case on which the firms negotiate and are audited: this one, with each owner's sites as one firm."""
        if not self.chain.has_owners:
            return self
        case, physics = copy(self), OwnersPhysics(self.family.physics)
        for worked_out in ("best", "attainable"):
            vars(case).pop(worked_out, None)
        case.sites, case.chain, case.today = self, physics.chain, self.today and physics.outcome(self.today)
        contract = self.scenario.contract and case._for_owners(self.scenario.contract)
        case.scenario = OwnersScenario.of(self.scenario, physics.chain, contract)
        case.rates, case.status_quo = case.scenario.rates(), physics.outcome(self.status_quo)
        case.family = Family(physics, case.rates, self.rng("equilibria"))
        return case

    def _for_owners(self, contract: Contract) -> Contract:
        assert self.sites is not None
        return OwnersContract(contract=contract, today=self.sites.status_quo.baseline)

    @cached_property
    def status_quo(self) -> Outcome:
        family = self.family
        with regime("the status quo"):
            return family.status_quo()

    @cached_property
    def as_today(self) -> "Case | None":
        """The case in which firms do as they say they do today, on the same paths. None where no firm says."""
        if self._chain_today is None:
            return self if any(stage.today for stage in self.chain) else None
        case = object.__new__(Case)
        kept = ("_question", "_own", "agents", "kind", "rates", "stores", "history", "fit", "method")
        vars(case).update({key: vars(self)[key] for key in kept}, scenario=self.scenario.as_today())
        case.chain, case._chain_today = self._chain_today, None
        return case

    @cached_property
    def today(self) -> Outcome | None:
        """What firms that say what they do today pay for it, while the others make their best replies."""
        return self.as_today.status_quo if self.as_today else None

    def solve(self) -> Solution:
        """The solution with no contract."""
        solution = self.family.solve(self.status_quo)
        return solution.starting_from(self.today) if self.today else solution

    @cached_property
    def cooperation(self) -> Cooperation:
        """The analyst's view, with every true rate."""
        return Cooperation.informed(self.family.physics, self.status_quo.baseline, self.rates)

    @cached_property
    def best(self) -> tuple[Groups, Plan]:
        """Who should sign, and the best plan that the deal's information allows them; nobody, if that loses."""
        if isinstance(owners := self.parties.family.physics, OwnersPhysics) and not self.sites:
            groups, plan = self.parties.best
            return owners.chain.site_groups(groups), owners.by_site(plan)
        cooperation = self.cooperation
        with regime("the best plan"):
            groups = cooperation.groups(by_link=self.scenario.deal.sharing == "link")
            plan = cooperation.plan(groups)
        loses = self.cooperation.savings(groups, plan).sum() < -1e-9 * abs(self.cost_at_stake)
        return ((), self.status_quo.plan) if loses else (groups, plan)

    @cached_property
    def attainable(self) -> float:
        """The savings of the best plan."""
        return float(self.cooperation.savings(*self.best).sum())

    @property
    def cost_at_stake(self) -> float:
        """The part of the status quo's cost that decisions can change, which tolerances are measured against."""
        return self.family.game.cost_at_stake(self.status_quo)

    def fallback(self, groups: Groups) -> Array:
        """The cost at which each firm is as well off as today, once it has paid to adopt the deal."""
        return np.subtract(list(self.status_quo.costs.values()), self.chain.adoption_costs(groups))

    def brief(self) -> Brief:
        """For drafting a contract on the best plan, with the savings split equally."""
        groups, plan = self.best
        game = self.family.game.cooperating(groups)
        fractions = self.cooperation.equal_fractions(groups)
        return Brief(game, plan, groups, self.fallback(groups), fractions, self.status_quo.baseline)

    def game_under(self, contract: Contract | None) -> ChainGame:
        """The game that a contract on the best plan induces; with none, today's terms of trade stand."""
        return self.signed(contract)[0]

    def signed(self, contract: Contract | None) -> tuple[ChainGame, Plan]:
        """That game, and the plan that the contract is drafted on: the best one that it can support."""
        brief = self.brief()
        if contract:
            contract, plan = contract.supported(brief)
            brief = replace(brief, plan=plan)
        game = replace(brief.game, physics=brief.game.physics.agreed(brief.plan))
        game = game.under(brief.checked(contract.draft(brief)) if contract else self.status_quo.transfers)
        warn_if_perverse(game, brief.plan)
        return game, brief.plan

    def check(self, *, regimes: bool) -> None:
        """Refuse or warn where the method's results do not describe this scenario, or it is too large for them."""
        if self.sites:
            return
        if regimes:
            self.kind.check_size(self.scenario, self.chain, simulated=self.method == "simulated")
        if self.method == "simulated":
            if regimes:
                check_decisions(Coordinates(self.chain, None))
            self._check_simulated()
        elif self.chain.operated and not self.kind.cuts_demand(self.scenario, self.chain):
            self._check_exact()
        inferring = regimes and self.kind.forecasts and self.scenario.deal.information == "inferred"
        if inferring and (unable := self.chain.unable_to_infer()):
            warn(
                f"{listing(sorted(unable))} cannot work out demand from orders that follow a planner or come only "
                'every few periods, so the deal shows them nothing but orders. Set information = "shared" in [deal].'
            )
        if regimes and (told := [stage.name for stage in self.chain if stage.information != "orders"]):
            warn(
                f"The 'information' of {', '.join(told)} counts in evaluate and simulate. Here the status quo "
                "has every firm see only orders, and the deal has what [deal] says."
            )

    def _check_exact(self) -> None:
        for name, demand in zip(self.stores.names, self.chain.streams, strict=True):
            if demand.process.sd == 0:
                raise InputError(f"{demand.kind!r} demand is not random, so it has no exact costs; use simulate")
            if not demand.stationary:
                warn("Exact results are for the demand before its change; simulate follows it through.")
            if demand.kind in ("arma", "normal", "compound-poisson") and name not in self.stores.fitted:
                _warn_of_negatives(demand)
        if capped := [stage.name for stage in self.chain if stage.capacity]:
            warn(f"Exact results leave out the capacity of {', '.join(capped)}; only simulation applies it.")
        if self.scenario.simulation.shortage == "lost" and self.kind.timing == "periods":
            warn("Exact results let customers wait; only simulation loses their sales.")

    def _check_simulated(self) -> None:
        settings = self.scenario.simulation
        if (longer := settings if self.in_python else lengthened(self.chain, settings)) is not settings:
            warn(f"A capacity makes the chain slow to settle, so runs last {longer.periods:,} periods.")
        if not overloaded(self.chain, settings) and (reason := too_short(self.chain, longer)):
            warn(f"These are not the long run's costs, as {reason}.")
        for stage in self.chain:
            name = stage.name
            if stage.capacity and stage.capacity <= self.chain.means[name]:
                warn(
                    f"The capacity of {name} is no more than its mean demand, so its stock runs down for as long "
                    "as the simulation runs, and the costs depend on 'periods'."
                )
            unpenalised = not (self.rates[name].backorder_cost or stage.has_target)
            if self.kind.forecasts and unpenalised and stage.chooses_stock:
                warn(f"{name} has no backorder_cost, so alone it holds no stock. Give it one, or a service target.")

    def _chain(self, firms: Iterable[Firm], own_forecasts: Container[str] = ()) -> Chain:
        scenario, common = self.scenario, self.stores.common
        chain = Chain(
            [self._public(firm).as_stated(own_forecast=firm.name in own_forecasts) for firm in firms],
            common.demand if common else scenario.demand,
            counts_orders=scenario.counts_orders,
            correlation=self.stores.correlation(),
            operated=self.kind.timing is not None,
            contested=scenario.is_contested,
        )
        return within_forecasts(chain, self.stores)

    def _public(self, firm: Firm) -> Stage:
        """The firm without its costs, and with all that a history or the tracking settles filled in."""
        keys = {key: getattr(firm, key) for key in Stage.model_fields}
        own = self.stores.own.get(firm.name)
        keys["demand"] = own.demand if own else firm.demand
        keys["review_start"] = dated_start(firm, self.stores)
        keys["suppliers"] = firm.suppliers and [each.but(transit_cost=None) for each in firm.suppliers]
        if isinstance(firm.policy, BaseStock) and self.scenario.tracking == "echelon":
            keys["policy"] = firm.policy.but(echelon=True)
        if isinstance(firm.forecast, Smoothing) and firm.forecast.fit:
            history = own.history if own else self.history
            if history is None:
                raise SpecError(
                    "there is no history to fit to; give one as demand",
                    ("firms", firm.name, "forecast", "fit"),
                )
            keys["forecast"] = firm.forecast.fitted(history.values)
        return Stage(**keys)


def check_agents(names: Iterable[str], chain: Chain) -> None:
    for name in names:
        if name not in chain.index:
            raise InputError(
                f"'agents' maps a firm's name to its class, and no firm is named {name!r}; {suggest(name, chain.names)}"
            )


def _warn_of_negatives(demand: Demand) -> None:
    process = demand.process
    if (chance := ndtr(-process.mean / process.sd)) > 0.01:
        warn(
            f"Demand this spread out is negative in {chance:.0%} of periods. Exact results count that as returns, "
            "so they differ from a simulation that cuts demand at zero."
        )
