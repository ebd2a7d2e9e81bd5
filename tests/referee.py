"""A referee that tries to break what the product says holds, with none of its engines or solvers."""

from fractions import Fraction
from itertools import combinations, product

import numpy as np
from scipy.optimize import minimize, minimize_scalar
from scipy.stats import norm

RESOLUTION = 0.01
"""A simulated gain breaks a "holds" above this part of the chain's stock costs, plus the errors of both sides."""


class Line:
    """Base-stock firms in a line on normal demand, by queueing recursions on long paths of its own.

    Demand and levels are counted from their means, so no scale of demand loses digits.
    """

    def __init__(self, tables, rng, periods):
        self.firms, demand = tables["firms"], tables["demand"]
        self.mean, self.sd, self.skipped = demand["mean"], demand["sd"], periods // 5
        self.prices = np.zeros((len(self.firms), len(self.firms), 2))
        self.exposures, incoming = [], self.sd * rng.standard_normal((16, periods))
        for place, firm in enumerate(self.firms):
            self.prices[place, place] = firm["holding_cost"], firm["backorder_cost"]
            queue = np.zeros_like(incoming)
            if "capacity" in firm:
                walk = np.cumsum(incoming - (firm["capacity"] - self.mean), axis=1)
                queue = walk - np.minimum.accumulate(walk.clip(max=0), axis=1)
            lead = firm["lead_time"]
            self.exposures.append(sum(np.roll(incoming, lag, 1) for lag in range(lead)) + np.roll(queue, lead, 1))
            incoming = incoming - np.diff(queue, axis=1, prepend=0)

    def safety_stocks(self, plan):
        return np.array([plan[firm["name"]] - firm["lead_time"] * self.mean for firm in self.firms])

    def measures(self, stocks):
        """Mean stock and backlog by path and firm."""
        owed, found = np.zeros_like(self.exposures[0]), []
        for firm, exposure, stock in list(zip(self.firms, self.exposures, stocks, strict=True))[::-1]:
            net = stock - exposure - np.roll(owed, firm["lead_time"], 1)
            owed = (-net).clip(0)
            backlog = owed[:, self.skipped :].mean(axis=1)
            found.append(np.column_stack([net[:, self.skipped :].mean(axis=1) + backlog, backlog]))
        return np.stack(found[::-1], axis=1)

    def cost(self, prices, stocks):
        return np.tensordot(self.measures(stocks), prices)

    def best(self, prices, movers, stocks):
        """The movers' cheapest stocks, by a search that uses no slopes."""

        def moved(steps):
            changed = stocks.copy()
            changed[movers] += self.sd * np.asarray(steps)
            return changed

        def cost(steps):
            return self.cost(prices, moved(steps)).mean()

        if len(movers) == 1:
            return moved(minimize_scalar(cost, bounds=(-30, 30), method="bounded", options={"xatol": 0.02}).x)
        simplex = np.vstack([np.zeros(len(movers)), np.eye(len(movers))])
        options = {"initial_simplex": simplex, "xatol": 0.05, "fatol": np.inf}
        return moved(minimize(cost, simplex[0], method="Nelder-Mead", options=options).x)


def broken_on_a_line(line, study, plan=None):
    """The properties that a study says hold, and that the referee finds a real gain against."""
    audit, deal, everyone = study.audit, study.deal, range(len(line.firms))
    today, signed = line.safety_stocks(deal.before.plan), line.safety_stocks(plan or deal.agreement.plan)
    terms, own = deal.agreement.transfers, line.prices
    rates, at_plan = terms.rates[..., :2], line.measures(signed)
    constant = terms.fixed + terms.rates[..., 2] @ deal.outcome.measures[:, 2]
    paid = np.tensordot(at_plan, rates, ([1, 2], [1, 2])) + constant
    if terms.hedge:
        surprise = line.measures(today) - deal.before.measures[:, :2]
        paid += np.tensordot(surprise, terms.hedge.rates[..., :2], ([1, 2], [1, 2]))
    gains = np.tensordot(line.measures(today) - at_plan, own, ([1, 2], [1, 2])) + paid

    def saved(prices, start, stocks):
        return line.cost(prices, start) - line.cost(prices, stocks)

    def leaving(firm):
        return saved(net := own[firm] - rates[firm], signed, line.best(net, [firm], signed))

    pairs = [[firm, firm + 1] for firm in everyone[:-1]] if len(everyone) == 3 else []
    alone = [line.best(own[pair].sum(axis=0), pair, today) for pair in pairs]
    outside = zip((2, 0), alone, strict=False)
    found = {
        "deviation": map(leaving, everyone),
        "participation": -gains.T,
        "budget": [np.abs(paid.sum(axis=1))],
        "core": (
            saved(own[pair].sum(axis=0), today, stocks) - gains[:, pair].sum(axis=1)
            for pair, stocks in zip(pairs, alone, strict=True)
        ),
        "free_riding": (
            saved(own[firm], today, line.best(own[firm], [firm], stocks)) - gains[:, firm] for firm, stocks in outside
        ),
    }
    allowed = audit.tolerance + RESOLUTION * line.cost(own.sum(axis=0), signed).mean()

    def counts(key, gain):
        by_firm = getattr(audit, key).firms.values() if key not in ("budget", "core") else ()
        errors = (firm.get("half_width", 0) for firm in by_firm)
        return gain.mean() > allowed + max(errors, default=0) + 3 * gain.std() / len(gain) ** 0.5

    return [key for key, each in found.items() if getattr(audit, key).holds and any(counts(key, g) for g in each)]


def weights_gain(tables, deal, rng):
    """The most that either of two firms on shared AR(1) demand gains by other weights, from impulse responses."""
    firms, rates = tables["firms"], deal.agreement.transfers.rates
    demand = tables["demand"]["shock_sd"] * tables["demand"]["ar"][0] ** np.arange(400)
    decided = [deal.outcome.decisions[firm["name"]] for firm in firms]

    def lagged(series, taps):
        return np.convolve(series, taps)[: len(series)]

    def costs(weights):
        incoming, measures = demand, []
        for firm, own, decision in zip(firms, weights, decided, strict=True):
            target, lead = firm["lead_time"] * lagged(demand, own), firm["lead_time"]
            sd = np.linalg.norm(lagged(target, [0] * lead + [1]) - lagged(incoming, [1] * lead))
            incoming = incoming + np.diff(target, prepend=0)
            z = decision["safety_stock"] / decision["net_stock_sd"]
            measures.append(sd * (np.array([z, 0]) + norm.pdf(z) - z * norm.sf(z)))
        own_costs = [
            [firm["holding_cost"], firm["backorder_cost"]] @ m for firm, m in zip(firms, measures, strict=True)
        ]
        return own_costs - np.tensordot(rates, measures)

    signed, gains = [np.array(each["weights"]) for each in decided], [0.0]
    for firm, step, _ in product(range(2), (0.02, 0.2, 1), range(20)):
        changed = list(signed)
        changed[firm] = (1 - step) * signed[firm] + step * rng.dirichlet(np.full(len(signed[firm]), 0.3))
        gains.append((costs(signed) - costs(changed))[firm])
    return max(gains)


def menu_gains(menu, worth, fallback):
    """The best lie, the worst loss and the best joint lie in a menu's JSON.

    ``worth(firm, type, plan)`` is what a type has under a plan before payments, and ``fallback(firm, types)`` with no
    deal. The sums are exact fractions.
    """
    names = list(menu["firms"])
    rows = {tuple(row["types"][name][0] for name in names): row for row in menu["rows"]}

    def gain(firm, true, told):
        (plan,), name = rows[told]["plans"], names[firm]
        outside = Fraction(fallback(name, dict(zip(names, true, strict=True))))
        inside = outside if plan == "status quo" else Fraction(worth(name, true[firm], plan))
        return inside + Fraction(rows[told]["payments"][name]) - outside

    def best_lie(size):
        return max(
            sum(gain(firm, true, told) - gain(firm, true, true) for firm in liars)
            for liars, true, told in product(combinations(range(len(names)), size), rows, rows)
            if all(told[firm] == true[firm] for firm in range(len(names)) if firm not in liars)
        )

    return best_lie(1), max(-gain(firm, true, true) for firm in range(len(names)) for true in rows), best_lie(2)
