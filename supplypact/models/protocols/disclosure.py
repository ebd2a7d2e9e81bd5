"""The `disclosure` protocol."""

from supplypact.models.protocols.plan_then_split import PlanThenSplit
from supplypact.sharing.cooperation import Cooperation


class Disclosure(PlanThenSplit):
    """Firms report their rates, honestly or not, and a mediator computes the best plan for the reports."""

    kind = "disclosure"

    def cooperation(self) -> Cooperation:
        return Cooperation.informed(self.setting.physics, self.setting.baseline, self.hear_reports())
