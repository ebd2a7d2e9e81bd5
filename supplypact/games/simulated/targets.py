"""Service targets: how much stock they call for."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from supplypact.chain.stage import Stage
from supplypact.engines.compiled.tape import INCOMING, Tape, TapedRun

BAND = 0.1
"""A quantile is the mean of those nearby, within this part of the smaller tail, so that it moves smoothly."""


class Shortfall(NamedTuple):
    """How much more stock would just meet a target, and weights of mean 1 on the periods that decide it."""

    amount: float
    weights: Tape


def shortfall(stage: Stage, run: TapedRun, place: int, *, whole: bool) -> Shortfall:
    """Return the shortfall of the firm's harder target, taking more stock to raise every period's alike."""
    found = []
    if stage.service_level:
        found.append(_for_service_level(run.net_stock[place], 1 - stage.service_level, whole))
    if stage.fill_rate:
        found.append(_for_fill_rate(run.net_stock[place], np.maximum(run.series(INCOMING)[place], 0), stage.fill_rate))
    return max(found, key=lambda each: each.amount)


def _for_service_level(net_stock: Tape, tail: float, whole: bool) -> Shortfall:
    middle = tail * len(net_stock)
    reach = 0.0 if whole else BAND * min(tail, 1 - tail) * len(net_stock)
    first, last = int(middle - reach), min(int(middle + reach), len(net_stock) - 1)
    deciding = np.argpartition(net_stock, [first, last])[first : last + 1]
    weights = np.zeros_like(net_stock)
    weights[deciding] = len(net_stock) / len(deciding)
    return Shortfall(-float(net_stock[deciding].mean(dtype=float)), weights)


def _for_fill_rate(net_stock: Tape, demand: Tape, fill_rate: float) -> Shortfall:
    allowed = (1 - fill_rate) * demand.sum(dtype=float)
    if not allowed:
        return Shortfall(-float(net_stock.min()), np.ones_like(net_stock))

    def excess(more: float) -> float:
        return float(np.minimum(np.maximum(-net_stock - more, 0), demand).sum(dtype=float) - allowed)

    low, high = -float((net_stock + demand).max()), -float(net_stock.min())
    more = float(brentq(excess, low - (high - low) / 100, high, xtol=1e-7 * (high - low)))
    deciding = (-net_stock - more >= 0) & (-net_stock - more <= demand)
    return Shortfall(more, (deciding / max(deciding.mean(), 1e-9)).astype(np.float32))
