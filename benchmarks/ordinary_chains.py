"""Ordinary chains of any length, with unequal costs and lead times, as scenario files."""

import json
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import line

DEMAND = {"kind": "arma", "mean": 100, "shock_sd": 10, "ar": [0.5, 0.15], "ma": [0.1]}
WEIGHTS = {"kind": "wma", "window": 12}
_folder = TemporaryDirectory()


def _cycle(values, count):
    return [values[place % len(values)] for place in range(count)]


def _holding(count):
    """Falling from 1 at the retailer toward 0.3 at the top."""
    return [round(1 - 0.7 * place / count, 4) for place in range(count)]


def forecasting(count, forecast, **deal):
    holding = _holding(count)
    backorder = [round(cost * ratio, 4) for cost, ratio in zip(holding, _cycle([9, 4, 5, 3, 6], count), strict=True)]
    keys = {"lead_time": _cycle([2, 3, 1, 2], count), "holding_cost": holding, "backorder_cost": backorder}
    return {"demand": DEMAND, "firms": line(count, forecast=forecast, **keys), "deal": deal}


def unequal_windows(count):
    return forecasting(count, [WEIGHTS | {"window": window} for window in _cycle([12, 8, 6, 10], count)])


def base_stock(count, **keys):
    keys |= {"lead_time": _cycle([2, 3, 1, 2], count), "holding_cost": _holding(count)}
    firms = line(count, customer_backorder_cost=_cycle([4, 2, 3, 1.5, 2.5], count), **keys)
    return {"game": "base-stock", "demand": {"kind": "normal", "mean": 100, "sd": 20}, "firms": firms}


def charged(count):
    """Base-stock firms that each also pay for their own backlog."""
    return base_stock(count, backorder_cost=[cost / 2 for cost in _holding(count)])


def scratch(suffix, text):
    """The path of a file that holds this text, until the script ends."""
    path = Path(_folder.name, f"{len(list(Path(_folder.name).iterdir()))}.{suffix}")
    path.write_text(text, encoding="utf-8")
    return path


def written(tables):
    return scratch("json", json.dumps(tables))
