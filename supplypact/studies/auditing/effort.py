"""Rough forecasts of how long parts of an audit take. A clock would make results depend on the machine."""

from math import prod

from supplypact.models.deal import PROTOCOLS
from supplypact.models.protocols.direct_mechanism import MOST_PROFILES
from supplypact.models.protocols.plan_then_split import PlanThenSplit
from supplypact.models.protocols.protocol import Setting
from supplypact.scenarios.case import Case
from supplypact.sharing.coalition_values import check_line
from supplypact.sharing.sharing_rules import WITH_OUTSIDERS

PATIENCE = {"run": 20, "audit": 150}
"""Roughly the seconds that each command spends on lies unless it is told otherwise. The core gets a quarter."""
LIES_PER_FIRM = 24
EQUILIBRIUM_SOLVES = 10
"""The search for the best equilibrium under trade terms takes about as long as so many joint plans."""


def check_talks(case: Case) -> None:
    """Refuse talks that are sure to pass a limit, before the solving that leads up to them."""
    rules, contract, chain = case.scenario.deal, case.scenario.contract, case.chain
    PROTOCOLS[rules.protocol].check_size(case.family.physics)
    splits = issubclass(PROTOCOLS[rules.protocol], PlanThenSplit) and not (contract and contract.fixes_split)
    whole = chain.is_line and not any(stage.adoption_cost for stage in chain)
    if splits and whole and rules.sharing in ("shapley", "nucleolus", "stable"):
        check_line(len(chain))


def seconds_for_a_plan(case: Case) -> float:
    """For the whole chain's best plan."""
    return case.family.physics.seconds_to_minimise(case.status_quo.plan)


def seconds_for_lies(case: Case, setting: Setting) -> float:
    chain, rules, protocol = case.chain, setting.rules, PROTOCOLS[setting.rules.protocol]
    firms, solves = len(chain), 1.0
    if protocol.possible_reports(setting, chain.names[0]) is not None:
        return 0.0
    if protocol.on_average(rules):
        solves = min(prod(map(len, setting.beliefs.values())) / max(map(len, setting.beliefs.values())), MOST_PROFILES)
    elif rules.protocol != "vcg" and rules.sharing in ("shapley", "nucleolus"):
        solves = firms**2 / 6 + 1
    elif rules.protocol != "vcg" and rules.sharing in WITH_OUTSIDERS:
        solves = firms**2 / 6 + firms + 1
    elif rules.sharing == "link" or any(stage.adoption_cost for stage in chain):
        solves = firms / 2 + 1
    solves += EQUILIBRIUM_SOLVES * (not setting.contract.fixes_plan)
    return LIES_PER_FIRM * firms * solves * seconds_for_a_plan(case)
