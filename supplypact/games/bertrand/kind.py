"""The Bertrand game, written with the three methods of any `PricedGame`."""

from collections.abc import Mapping
from itertools import groupby

from supplypact.chain.costs import CostRates
from supplypact.chain.spec import Positive
from supplypact.games.custom.priced import PricedGame
from supplypact.games.game import Choices, Interval, Plan


class BertrandGame(PricedGame):
    """Customers want ``size`` less ``slope`` times the price, and buy from the cheapest seller that has any left.

    A seller makes what it sells, up to its ``capacity``. Those who would pay most are served first, and sellers with
    one price sell equal amounts as far as they can (Kreps and Scheinkman, 1983).
    """

    kind = "bertrand"
    rate_names = ("unit_cost",)
    counts_profit = True
    decision_name = "price"
    most_sweeps = 8  # undercutting by ever less never settles
    size: Positive = 100.0
    slope: Positive = 1.0

    def choices(self, firm: str, plan: Plan) -> Choices:
        return Interval(0.0, self.size / self.slope)

    def measures(self, plan: Plan) -> Mapping[str, Mapping[str, float]]:
        limits = {stage.name: stage.capacity or self.size for stage in self.chain}
        sales = dict[str, float]()
        for price, group in groupby(sorted(plan, key=lambda name: (plan[name], limits[name])), key=plan.__getitem__):
            tied = list(group)
            for place, name in enumerate(tied):
                unserved = max(self.size - self.slope * price - sum(sales.values()), 0.0)
                sales[name] = min(limits[name], unserved / (len(tied) - place))
        return {name: {"sales": sold, "revenue": sold * plan[name]} for name, sold in sales.items()}

    def prices(self, firm: str, rates: CostRates) -> Mapping[str | tuple[str, str], float]:
        return {"sales": rates.unit_cost, "revenue": -1.0}
