"""What each step of a deal adds: from today's practice, by retuning, sharing and freezing, to choosing together."""

from supplypact.errors import InputError, regime, warn
from supplypact.models.deal import Deal
from supplypact.scenarios.case import Case
from supplypact.studies.assortment import Assortment, FaultyProductsError

Steps = dict[str, dict[str, float]]
"""The chain's ``total_cost`` after each step that applies, and the ``saving`` on the step before."""


def steps_of(assortment: Assortment, deal: Deal) -> Steps:
    """The savings add up to the deal's, and with a `today` to its savings from today."""
    costs = {"retuning": deal.before.total_cost} if deal.today else {}
    if deal.agreed:
        try:
            own = assortment.each("Pricing the steps of the deal", _costs_between, deal)
        except (InputError, FaultyProductsError) as error:
            warn(f"The steps of the deal are not told apart, since {error}.")
            own = {}
        for step in dict.fromkeys(step for each in own.values() for step in each):
            if all(step in each for each in own.values()):
                costs[step] = sum(assortment.unit_values[name] * each[step] for name, each in own.items())
        costs["choosing_together"] = deal.total_cost
    before = [(deal.today or deal.before).total_cost, *costs.values()]
    return {
        step: {"total_cost": now, "saving": last - now}
        for (step, now), last in zip(costs.items(), before, strict=False)
    }


@regime("the steps of the deal")
def _costs_between(case: Case, deal: Deal) -> dict[str, float]:
    steps = case.family.steps(deal.agreement.groups, deal.agreement.plan)
    return {step: outcome.total_cost for step, outcome in steps.items()}
