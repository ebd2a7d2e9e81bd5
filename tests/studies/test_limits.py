"""Work past a limit is refused before any of it is done."""

from itertools import pairwise

import pytest
from chains import ARMA, WMA, season

import supplypact as sp
from supplypact.scenarios.case import Case

COSTS = {"lead_time": 1, "holding_cost": 1, "backorder_cost": 4}
HUGE = {"periods": 1_000_000, "replications": 100_000}


def star(count, demand=ARMA, **keys):
    stores = [{"name": f"s{place}", "supplier": "hub", "demand": demand} for place in range(count - 1)]
    return {"firms": [firm | COSTS | keys for firm in [*stores, {"name": "hub"}]]}


def row(count, forecaster=WMA, **deal):
    firms = [{"name": f"f{i}", "supplier": f"f{i + 1}" if i + 1 < count else None} for i in range(count)]
    return {"demand": ARMA, "firms": [firm | COSTS | {"forecast": forecaster} for firm in firms], "deal": deal}


@pytest.mark.parametrize(
    ("command", "tables", "mend"),
    [
        *((each, star(1000, forecast=WMA), "shorter windows") for each in (sp.solve, sp.share, sp.audit, sp.run)),
        (sp.solve, star(200, forecast=WMA) | {"method": "simulated"}, "1,500 numbers.*shorter windows"),
        (sp.solve, star(101, {"kind": "poisson", "mean": 3}) | {"game": "base-stock"}, "100 firms; merge some"),
        (sp.run, row(3) | {"simulation": HUGE}, "firm-periods; use fewer periods"),
        (sp.run, season() | {"simulation": HUGE}, "seasons have a limit"),
        (sp.run, row(110), "1,200 weights; use the protocol 'disclosure'"),
        (sp.run, row(101, protocol="disclosure", sharing="shapley"), "100 firms; share by 'nash'"),
    ],
)
def test_a_chain_past_a_limit_is_refused_before_the_status_quo_is_sought(command, tables, mend, monkeypatch):
    monkeypatch.setattr(Case, "status_quo", property(lambda _: pytest.fail("it began to solve")))
    with pytest.raises(sp.LimitError, match=mend):
        command(tables)


def test_a_line_too_long_for_the_shapley_value_is_still_shared_by_link():
    names = (f"f{place}" for place in range(101))
    links = [{"buyer": buyer, "supplier": supplier, "saving": 2} for buyer, supplier in pairwise(names)]
    shares = sp.share(worths={"links": links})
    assert list(shares.rules["link"].shares.values()) == [1, *[2] * 99, 1]
    assert shares.rules["link"].in_core is None
    assert "limit of 100 firms" in shares.reasons["shapley"]
