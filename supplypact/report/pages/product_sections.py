"""A deal over many products, product by product. Each function takes the study's JSON."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import pandas as pd

from supplypact.phrases import listing
from supplypact.report.document import Figure, ReportTable, Section, per
from supplypact.report.text.verdict_section import OPTIONS

MOST_SHOWN, MOST_IN_BRIEF = 20, 3
Products = Mapping[str, Mapping[str, Any]]


def product_frame(described: Products) -> pd.DataFrame:
    columns = ["saving", "low", "high", "against", "cost_before", "cost_after", "unit_value", "periods", "reason"]
    rows = [{**each, **(saving := each.get("saving", {})), "saving": saving.get("mean")} for each in described.values()]
    frame = pd.DataFrame(rows, pd.Index(described, name="product"), columns)
    return frame.astype({"saving": float})


def plotted(described: Products) -> tuple[pd.DataFrame, str]:
    return product_frame(described)[["saving"]].dropna().head(MOST_SHOWN), "barh"


def products(described: Products, period: str) -> Iterator[Section]:
    """The products in the deal and those left out, for the summary."""
    if not described:
        return
    frame = product_frame(described)
    if len(kept := frame[frame["reason"].isna()]):
        ranked = kept[["saving", "low", "high"]].assign(**{"share of all": kept["saving"] / kept["saving"].sum()})
        said: list[str | ReportTable] = [
            f"Each product's part of the verdict's saving a {period}, before any adoption costs, and its 80% range.",
            ReportTable("ranking", ranked.head(MOST_SHOWN), ("share of all",)),
            *[f"These are the first {MOST_SHOWN}; the report's details and --json have all."]
            * (len(kept) > MOST_SHOWN),
        ]
        best = f"Saving most: {listing(list(kept.index[:MOST_IN_BRIEF]))}."
        yield Section(f"In the deal: {len(kept):,} of {len(frame):,} products", said, [best])
    if len(reasons := frame["reason"].dropna()):
        lines = _grouped(reasons.items(), MOST_SHOWN)
        if len(lines) > MOST_SHOWN:
            kinds = reasons.groupby(reasons.str.partition(":")[0], sort=False)
            lines = [f"{len(each):,} {kind}: {listing(list(each.index))}." for kind, each in kinds][:MOST_SHOWN]
        more = ["--json and tables/products.csv give each one's reason."] * (len(reasons) > MOST_SHOWN)
        brief = lines if len(reasons) < MOST_IN_BRIEF else [f"{listing(list(reasons.index), MOST_IN_BRIEF)}."]
        yield Section("Left out", [*lines, *more], brief)


def _grouped(remarks: Iterable[tuple[Any, str]], most: int) -> list[str]:
    """Each remark once, after the products that it is about."""
    about: dict[str, list[str]] = {}
    for name, remark in remarks:
        about.setdefault(remark, []).append(name)
    return [f"{listing(names, most)}: {remark.removesuffix('.')}." for remark, names in about.items()]


def details(described: Mapping[str, Any]) -> Iterator[Section]:
    """The report's details on every product."""
    each = described.get("products", {})
    if kept := {name: own for name, own in each.items() if own["included"]}:
        yield Section("Every product in the deal", list(_every_product(product_frame(kept), described["verdict"])))
    if said := _grouped(((name, doubt) for name, own in kept.items() for doubt in own["warnings"]), len(each)):
        yield Section("Warnings about single products", said)


def tables(each: Products) -> dict[str, ReportTable]:
    """The files with a row for every product, by path."""
    found = {"tables/products.csv": ReportTable("products", product_frame(each))} if each else {}
    if rules := {(name, firm): own for name in each for firm, own in each[name].get("firms", {}).items()}:
        plans = pd.DataFrame.from_dict(rules, orient="index").rename_axis(["product", "firm"])
        found["tables/plans.csv"] = ReportTable("plans", plans)
    return found


def _every_product(kept: pd.DataFrame, verdict: Mapping[str, Any]) -> Iterator[str | ReportTable | Figure]:
    from supplypact.report.figures import charts

    unit = per(verdict["period"], verdict["currency"])
    if len(kept) > 1:
        draw = partial(charts.ranking, kept[["saving", "low", "high"]].head(MOST_SHOWN), f"saving, {unit}")
        yield Figure("ranking", "The products that save most, each with its 80% range.", draw)
    shown = kept.drop(columns=["reason", "periods", *["unit_value"] * bool((kept["unit_value"] == 1).all())])
    if (shown["cost_after"] < 0).all():
        shown[["cost_before", "cost_after"]] *= -1
        shown.columns = shown.columns.str.replace("cost", "profit")
    options = [f"{OPTIONS[key]} ({key.replace('_', ' ')})" for key in kept["against"].unique()]
    yield (
        f"Sums are {unit}. The verdict's saving is split by what each product is expected to save over its best option "
        f"with no deal: {', or '.join(options)}."
    )
    yield ReportTable("products", shown.assign(against=shown["against"].str.replace("_", " ")))
