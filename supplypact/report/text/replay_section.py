"""The replay in words."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from supplypact.phrases import listing
from supplypact.report.document import ReportTable, Section, number
from supplypact.report.text.sections import REGIMES


def replay(replayed: Mapping[str, Any], period: str, profit: bool) -> Section:
    """``replayed`` is the replay's JSON."""
    frame = pd.DataFrame.from_dict(replayed["regimes"], orient="index")[["predicted", "replayed"]]
    shown = frame.rename(index=REGIMES).rename_axis(f"{'profit' if profit else 'cost'} per {period}")
    said: list[str | ReportTable] = [
        f"Plans made on the first {replayed['training_periods']} {period}s, run through the real demand of "
        f"{replayed['first']} to {replayed['last']}. {_result(replayed, period)}",
        ReportTable("replay", -shown if profit else shown),
        *_doubts(replayed),
        *_real_orders(replayed, period),
    ]
    if replayed["agreed"]:
        firms = pd.DataFrame.from_dict(replayed["firms"], orient="index").rename_axis(f"per {period}")
        said.append(ReportTable("replay_firms", firms[["payment", "gain"]].rename(columns={"payment": "receives"})))
    return Section("What the real history says", said)


def _result(replayed: Mapping[str, Any], period: str) -> str:
    if not replayed["agreed"]:
        return "On the earlier demand the firms made no deal, so nothing changed."
    saved = replayed["status_quo_cost"] - replayed["deal_cost"]
    amount = f"{number(abs(saved))} a {period} ({abs(replayed['savings_fraction']):.1%})"
    said = f"The deal saved {amount}." if saved > 0 else f"The deal LOST {amount} against the status quo."
    if alone := replayed["regimes"].get("alone"):
        more = alone["replayed"] - replayed["deal_cost"]
        said += f" Retuning alone would have saved {number(saved - more)}; gains share the other {number(more)}."
    return said


def _real_orders(replayed: Mapping[str, Any], period: str) -> Iterator[str]:
    if not (orders := replayed.get("orders")):
        return
    yield (
        f"From the same opening stocks, the orders that were really placed cost {number(orders['cost'])} a {period}, "
        f"and the status quo's rules {number(replayed['status_quo_cost'])}."
    )
    for name, fit in orders["firms"].items():
        if fit["error"] is not None:
            together = "" if fit["correlation"] is None else f", with a correlation of {fit['correlation']:.2f}"
            yield f"The rule of {name} misses its real orders by {fit['error']:.0%} on average{together}."


def _doubts(replayed: Mapping[str, Any]) -> Iterator[str]:
    regimes = replayed["regimes"]
    if drawn := replayed.get("drawn"):
        yield f"There is no history for {listing(drawn)}, so that demand was drawn at random, the same for every plan."
    if far_off := [f"'{REGIMES.get(name, name)}'" for name, each in regimes.items() if each["far_off"]]:
        yield (
            f"The prediction is far off for {listing(far_off)}: later demand did not behave like the earlier, "
            "so trust the replay more."
        )
    for name, each in regimes.items():
        if name not in ("status_quo", "deal") and each["replayed"] < replayed["deal_cost"]:
            yield f"In this replay '{REGIMES[name]}' beat the deal."
