"""How often orders must be checked to keep firms to a plan that they are tempted to leave."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from supplypact.audits.findings import Audit, Inspection, counts
from supplypact.chain.filters import Array
from supplypact.chain.graph import Chain
from supplypact.engines.estimates import TRACED

TOLERATED = 0.01
"""The part of what loyalty earns a firm that it may still gain by picking its moments to cheat."""
LAGS, NODES = 12, 64
INCOMING, ON_HAND, BACKLOG, IN_TRANSIT = map(TRACED.index, ("incoming", "on_hand", "backlog", "in_transit"))


class StockGains(NamedTuple):
    """One cheat's gain ``at_once``, by period, and ``later`` on average; and the ``steady`` gain of always cheating."""

    at_once: Array
    later: float
    steady: float

    @property
    def swings(self) -> Array:
        """How far each period's temptation is above the steady gain, whether cheats come singly or in runs."""
        return np.asarray(self.at_once + max(self.later - self.steady, -self.at_once.mean()))


def sustaining(
    audit: Audit, fine: float, discounts: Mapping[str, float], swings: Callable[[str], Array | None]
) -> Inspection:
    """Find each firm's least inspection rate. ``swings(name)`` samples its temptation less its steady gain.

    With a temptation g, a gain G from the deal and a discount d, a firm that cheats always or never is loyal when
    g <= rate (fine + d G / (1 - d)). One that picks its moments cheats whenever g exceeds that threshold, and gains the
    mean excess over it each period. The rate must bring that down to `TOLERATED` times G.
    """
    steady: dict[str, float | None] = {}
    rates, untimed = steady.copy(), []
    for name, firm in audit.deviation.firms.items():
        temptation, gain = firm.get("gain_unless_enforced", firm["gain"]), -audit.participation.gains[name]
        future = gain * discounts[name] / (1 - discounts[name])
        tempted = counts({**firm, "gain": temptation}, audit.tolerance)
        rates[name] = steady[name] = _rate(temptation, fine + future, firm) if tempted else 0.0
        if not (always := steady[name]):
            continue
        if (varying := swings(name)) is None:
            untimed.append(name)
            continue
        threshold = _threshold(temptation + varying, TOLERATED * max(gain, 0.0))
        timed = _rate(threshold, fine + future + TOLERATED * max(future, 0.0), firm)
        rates[name] = None if timed is None else max(timed, always)
    return Inspection(_largest(rates), fine, rates, _largest(steady), tuple(untimed))


def stock_gains(loyal: Array, cheating: Array, chain: Chain, name: str, prices: Array, *, waits: bool) -> StockGains:
    """What a firm expects to save on its own stock and backlog by cheating, from traces of the two ways to order.

    One changed order moves its net stock a lead time later, as far as its supplier can deliver (if it ``waits`` for
    that). The next order undoes the change, which leaves the supplier's stock as far off the other way for a period.
    """
    place, ahead = chain.index[name], chain[name].horizon
    suppliers = [chain.index[link.supplier] for link in chain.inbound[name] if link.supplier is not None and waits]
    expected, errors = _forecast_of_stock(loyal, place, suppliers, ahead)

    def cost(stock: Array) -> Array:
        return np.asarray(prices[0] * stock.clip(0) + prices[1] * (-stock).clip(0))

    def saved(change: Array) -> Array:
        return np.asarray((cost(expected[:, None] + errors) - cost((expected + change)[:, None] + errors)).mean(axis=1))

    def position(trace: Array) -> Array:
        owed = trace[:, suppliers, BACKLOG].mean(axis=1) if suppliers else 0.0
        return np.asarray(_net_stock(trace)[:, place] + trace[:, place, IN_TRANSIT] + owed)

    change = (position(cheating) - position(loyal))[LAGS:-ahead]
    supply = _net_stock(loyal)[LAGS:-ahead, suppliers].min(axis=1, initial=np.inf)
    short_now, short_later = ((way * change - supply).clip(0) - (-supply).clip(0) for way in (1, -1))
    steady = (cost(_net_stock(loyal)[:, place]) - cost(_net_stock(cheating)[:, place])).mean()
    return StockGains(saved(change - short_now), float(saved(-short_later).mean()), float(steady))


def _net_stock(trace: Array) -> Array:
    return np.asarray(trace[..., ON_HAND] - trace[..., BACKLOG])


def _forecast_of_stock(trace: Array, place: int, suppliers: list[int], ahead: int) -> tuple[Array, Array]:
    """Regress a firm's net stock on its earlier books, sales and suppliers' backlogs; give the errors' quantiles."""
    sales = [np.roll(trace[:, place, INCOMING], lag) for lag in range(1, LAGS + 1)]
    books = np.column_stack([trace[:, place, : len(TRACED)], trace[:, suppliers, BACKLOG], *sales])
    known, later = np.nan_to_num(books)[LAGS:-ahead], _net_stock(trace)[LAGS + ahead :, place]
    known = (known - known.mean(axis=0)) / np.where(np.ptp(known, axis=0) > 0, known.std(axis=0), np.inf)
    expected = later.mean() + known @ np.linalg.lstsq(known, later - later.mean(), rcond=1e-6)[0]
    return expected, np.quantile(later - expected, (np.arange(NODES) + 0.5) / NODES)


def _threshold(temptations: Array, allowed: float) -> float:
    """The level whose mean excess is ``allowed``."""
    low, high = float(temptations.min()) - 2 * allowed, float(temptations.max())
    return float(brentq(lambda level: (temptations - level).clip(0).mean() - allowed, low, high)) if allowed else high


def _rate(temptation: float, deterrent: float, firm: Mapping[str, Any]) -> float | None:
    return temptation / deterrent if 0 < deterrent >= temptation and not firm["unbounded"] else None


def _largest(rates: Mapping[str, float | None]) -> float | None:
    known = [rate for rate in rates.values() if rate is not None]
    return max(known) if len(known) == len(rates) else None
