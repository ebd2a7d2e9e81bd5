"""A designed mechanism as a menu that people could sign: the types, the plans and the payments."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from supplypact.mechanisms.named_design import menu_frame
from supplypact.phrases import listing
from supplypact.report.document import ReportTable, Section, number
from supplypact.report.text.findings import demand_words

MOST_COLUMNS = 6
MOST_ROWS, MOST_PLANS = 32, 12
"""Longer menus are cut to their likeliest rows, and more plans than this to the one that is signed."""
PROMISES = {
    "always": "Whatever the others report, no listed type gains by reporting another or ends worse off than {}.",
    "on-average": "On average over the others' types, no listed type gains by reporting another or ends worse off "
    "than {}; in a single row it may.",
}
FALLBACKS = {
    "today": "today",
    "row": "with no deal, when each type of that row would decide for itself",
    "alone": "by its own best reply to today's plan (what the others' types would change with no deal is NOT TESTED)",
}
ON_TOP = ", whose payments are averages, on top of today's terms of trade"
DECISIONS = ("quantity", "reorder_point", "base_stock", "safety_stock", "price", "capacity")


def menu(design: Mapping[str, Any]) -> Section:
    """From a design's JSON. One that was used in talks also has rates, ``plans`` and what was ``reported``."""
    offer = _posted(design) if design["form"] == "posted" else _rows(design)
    return Section("The menu", [*_promises(design), _types(design), *offer, *_plans(design)])


def _promises(design: Mapping[str, Any]) -> Iterator[str]:
    about = "about " * bool(design["sampled_profiles"])
    promise = PROMISES[design["truthful"]].format(FALLBACKS[design.get("fallback", "today")])
    yield f"Each firm reports its type, once. {promise} The payments always sum to zero."
    yield (
        f"Over all types the menu keeps {about}{design['efficiency']:.1%} of what could be saved if they were known: "
        f"{number(design['savings'])} of {about}{number(design['first_best'])}."
    )
    if design["collusion_proof"]:
        cost = design["collusion_cost"]
        part = cost / design["first_best"] if design["first_best"] > 0 else 0.0
        costs = f"{number(cost)}, or {part:.1%} of what could be saved" if part >= 5e-4 else "next to nothing"
        when = " on average" * (design["truthful"] != "always")
        yield f"No two firms gain{when} by lying together. That costs {costs}."
    if design["sampled_profiles"]:
        yield (
            "There are too many profiles of types to work out the best plan for each, so that figure is estimated on "
            f"{design['sampled_profiles']:,} drawn at random. The promises hold for all."
        )
    if design["form"] == "full" and not design["optimal"]:
        yield f"It is not proved the best: a menu of these plans might keep up to {design['efficiency_bound']:.2%}."


def _types(design: Mapping[str, Any]) -> ReportTable:
    alone = ["gain_alone"] * (design.get("fallback", "today") != "today")
    rows = {
        (name, label): {"chance": kind["probability"], **kind.get("rates", {}), **{key: kind[key] for key in alone}}
        | ({"demand": demand_words(kind["demand"])} if "demand" in kind else {})
        for name, firm in design["firms"].items()
        for label, kind in firm["types"].items()
    }
    return ReportTable("types", pd.DataFrame.from_dict(rows, orient="index").rename_axis(["firm", "type"]), ("chance",))


def _rows(design: Mapping[str, Any]) -> Iterator[str | ReportTable]:
    rows, reported = design["rows"], design.get("reported", {})
    chosen = [all(reported.get(name) in labels for name, labels in row["types"].items()) for row in rows]
    shown = sorted(sorted(range(len(rows)), key=lambda row: (not chosen[row], -rows[row]["probability"]))[:MOST_ROWS])
    yield f"The types reported select a row{ON_TOP * bool(reported)}:"
    yield ReportTable("menu", menu_frame([rows[row] for row in shown]))
    if reported:
        yield f"Reported: {', '.join(f'{name} as type {label}' for name, label in reported.items())}."
    if len(shown) < len(rows):
        yield f"These are the likeliest {len(shown)} of {len(rows):,} rows; --json has all."


def _posted(design: Mapping[str, Any]) -> Iterator[str | ReportTable]:
    (row,) = design["rows"]
    yield (
        f"Among so many types, one plan is posted at fixed prices: {listing(list(row['plans']))}. It goes ahead if "
        f"every firm accepts, which has a chance of {row['probability']:.1%}."
    )
    accepting = {name: ", ".join(labels) for name, labels in row["types"].items()}
    yield ReportTable(
        "menu", pd.DataFrame({"receives": row["payments"], "types that accept": accepting}).rename_axis("firm")
    )


def _plans(design: Mapping[str, Any]) -> Iterator[str | ReportTable]:
    plans, signed = design.get("plans", {}), design.get("signed")
    if abridged := len(plans) > MOST_PLANS:
        plans = {label: plan for label, plan in plans.items() if label == signed}
    rows = {
        label: {f"{name} {key}": own[key] for name, own in plan["firms"].items() for key in DECISIONS if key in own}
        for label, plan in plans.items()
    }
    if any(rows.values()):  # the plans for many products are in tables of their own
        frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis("plan")
        yield ReportTable("plans", frame if len(frame.columns) <= MOST_COLUMNS else frame.T.rename_axis("decision"))
        yield f"{'The other plans' if abridged else 'The plans'} are written out in full by --json and --out."
