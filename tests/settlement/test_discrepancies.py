"""The check of the books, the choice of periods, and orders that are rounded to cases."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from chains import NO_LIES, line
from signed import sales, sign
from typer.testing import CliRunner

import supplypact as sp
from supplypact.cli import app

pytestmark = pytest.mark.filterwarnings("ignore:The demand of")


@cache
def contract(tolerance=None):
    """A shop and its supplier, with lead times of 2. It starts in 2025-01."""
    firms = line(2, lead_time=2, holding_cost=[1, 0.5], backorder_cost=[9, 0.2])
    tables = {
        "game": "base-stock",
        "demand": sales(swing=0),
        "firms": firms,
        "deal": NO_LIES | {"tolerance": tolerance},
    }
    return json.loads(sign(tables).papers["contract.json"])


def books(order=lambda due: due, periods=24):
    """Books kept by hand, apart from the simulators. The shop passes each order through ``order``."""
    levels = [contract()["agreed"]["rules"][name]["offset"] for name in "ab"]
    net, moving, rows = [levels[0] - 100, levels[1] - 100], [[50, 50], [50, 50]], []
    moving[0][1] -= max(-net[1], 0)
    for period, demand in enumerate(np.random.default_rng(1).poisson(50, periods + 4).tolist()):
        owed = max(-net[1], 0)
        for place, name in enumerate("ab"):
            net[place] += moving[place].pop(0) - demand
            on_order = sum(moving[place]) + owed * (place == 0)
            due = max(levels[place] - net[place] - on_order, 0)
            ordered = due if place else order(due)
            month = f"{2025 + (period - 4) // 12}-{(period - 4) % 12 + 1:02}"
            rows.append((month, name, demand, ordered, max(net[place], 0), max(-net[place], 0), on_order))
            received, demand = demand, ordered
        moving[0].append(owed + received - max(-net[1], 0))
        moving[1].append(ordered)
    return pd.DataFrame(rows[8:], columns=["period", "firm", "demand", "order", "stock", "backlog", "on_order"])


def found(changed):
    return [(each.firm, each.period, each.column) for each in sp.settle(contract(), changed).discrepancies]


@pytest.mark.parametrize("dropped", [[], ["on_order"]])
def test_a_slip_of_one_unit_in_any_figure_shows_in_its_period_or_the_next(dropped):
    true = books().drop(columns=dropped)
    assert found(true) == []
    for row in (20, 21):
        for column in true.columns[2:]:
            changed = true.copy()
            changed.loc[row, column] += 1
            assert found(changed)[0][1] in ("2025-11", "2025-12", "2026-01"), (row, column)


def test_a_mistyped_stock_is_listed_above_the_sums_with_the_right_figure():
    changed = books()
    right = changed.loc[10, "stock"] - changed.loc[10, "backlog"]
    changed.loc[10, ["stock", "backlog"]] = 28000, 0
    statement = sp.settle(contract(), changed)
    assert statement.discrepancies[0][:5] == ("a", "2025-06", "stock", 28000, right)
    assert "DISCREPANCIES" in statement.sections()[0].blocks[0]
    assert "stock count" in " ".join(statement.to_dict()["cannot_catch"])


def test_lies_that_keep_the_net_stock_or_stay_small_are_found():
    true = books()
    shop = true["firm"] == "a"
    padded = true.assign(stock=true["stock"] + 2 * shop, backlog=true["backlog"] + 2 * shop)
    assert found(padded) == [("a", period, "backlog") for period in true["period"].unique()]
    assert {each[::2] for each in found(true.assign(demand=true["demand"] + shop))} == {("a", "stock")}


def test_quarters_add_up_to_the_whole(tmp_path):
    true = books(periods=12)
    whole = sp.settle(contract(), true)
    quarters = [sp.settle(contract(), true, first=f"2025-Q{each}", last=f"2025-Q{each}") for each in (1, 2, 3, 4)]
    assert quarters[1].labels == ("2025-04", "2025-05", "2025-06")
    assert np.sum([each.firms["a"] for each in quarters], axis=0) == pytest.approx(whole.firms["a"])
    (tmp_path / "c.json").write_text(json.dumps(contract()))
    true.loc[2, "stock"] += 40
    true.to_csv(tmp_path / "b.csv")
    files = [str(tmp_path / "c.json"), str(tmp_path / "b.csv")]
    said = json.loads(
        CliRunner().invoke(app, ["settle", *files, "--from", "Apr 2025", "--to", "2025-06-30", "--json"]).stdout
    )
    assert said["firms"]["a"]["payment"] == pytest.approx(quarters[1].firms["a"].payment)
    assert said["discrepancies"] == []
    assert "DISCREPANCIES in 2025-02 and 2025-03" in said["notes"][-1]


@pytest.mark.parametrize(
    ("span", "message"),
    [
        ({"first": "2025-06", "last": "2025-02"}, "no period from 2025-06 to 2025-02"),
        ({"last": "2025-Q3"}, "later than the last period that is over, 2025-08"),
        ({"first": "2026"}, "no period from 2026"),
        ({"first": "soon"}, "--from 'soon' is no period"),
        ({"last": 3}, "--to '3' is no period"),
    ],
)
def test_a_span_that_the_books_do_not_hold_is_refused(span, message):
    with pytest.raises(sp.InputError, match=message):
        sp.settle(contract(), books(periods=8), **span)


@pytest.mark.parametrize(
    ("order", "tolerance", "breaches", "noted"),
    [
        (lambda due: 12 * round(due / 12), 6, 0, False),
        (lambda due: 12 * np.ceil(due / 12), 12, 0, True),
        (lambda due: due + 5, 6, 15, True),
        (lambda due: due - 1, 6, 15, True),
        (lambda due: due + 7, 6, 24, True),
    ],
)
def test_a_tolerance_allows_cases_and_hides_no_steady_departure(order, tolerance, breaches, noted):
    statement = sp.settle(contract(tolerance), books(order))
    assert (len(statement.breaches), statement.discrepancies) == (breaches, ())
    assert any("orders of a are STEADILY" in note for note in statement.notes) == noted
    assert len(sp.settle(contract(), books(order)).breaches) > 15
