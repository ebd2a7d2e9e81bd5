"""The sharing rules in words and tables."""

from collections import Counter
from collections.abc import Iterator

import pandas as pd

from supplypact.phrases import listing
from supplypact.report.document import ReportTable, Section, number
from supplypact.sharing.rule_comparison import TOLERANCE, Shares, Split

MOST_COALITIONS, MOST_FIRMS = 21, 7
"""A larger table of coalitions is left to the JSON."""


def shares(shared: Shares) -> Section:
    frame = shared.to_frame()
    if shared.staying_out:
        frame["staying out"] = _without_rounding(pd.Series(shared.staying_out), shared)
    blocks: list[str | ReportTable] = [
        f"Together the firms save {number(shared.savings)}.",
        ReportTable("shares", frame),
    ]
    if shared.unsigned:
        counts = Counter(shared.unsigned)
        links = [f"{buyer} ({count} links)" if count > 1 else buyer for buyer, count in counts.items()]
        blocks.append(f"Not worth signing: the link above {listing(links)}.")
    for rule, split in shared.rules.items():
        blocks.append(f"{rule}: {_judged(split) if split else f'none, as {shared.reasons[rule]}.'}")
        if split and split.shortfall and "stable" in rule:
            blocks.append(
                f"NO SPLIT is stable. This one makes the largest shortfall least, at {number(split.shortfall)}."
            )
    return Section("Sharing the savings", [*blocks, *_coalitions(shared, len(frame))])


def _judged(split: Split) -> str:
    if split.walks_away and split.by:
        said = f"outside the core. {listing(split.walks_away)} would get {number(split.by)} more alone."
    else:
        said = "in the core" if split.in_core else "too many coalitions to test the core"
        if split.standard_errors:
            said += f"; sampled, to a standard error of {number(max(split.standard_errors.values()))}"
        said += "."
    if split.free_riders is None:
        return f"{said} Free riding is NOT TESTED."
    if split.free_riders:
        return f"{said} FREE RIDING: {listing(split.free_riders)} would gain more by staying out."
    return f"{said} No free rider."


def _coalitions(shared: Shares, firms: int) -> Iterator[str | ReportTable]:
    coalitions = shared.coalitions or ()
    if not any(each["outsiders"] for each in coalitions) or len(coalitions) > MOST_COALITIONS or firms > MOST_FIRMS:
        return
    labels = pd.Index([" + ".join(each["firms"]) for each in coalitions], name="coalition")
    gains = pd.DataFrame([each["outsiders"] for each in coalitions], labels, list(shared.staying_out or ()) or None)
    gains = gains.astype(float).apply(_without_rounding, shared=shared).dropna(axis="columns", how="all")
    gains.insert(0, "value", [each["value"] for each in coalitions], allow_duplicates=True)
    yield "Each coalition's value, and what the firms outside it gain at their best replies:"
    yield ReportTable("coalitions", gains)


def _without_rounding(gains: pd.Series, shared: Shares) -> pd.Series:
    return gains.mask(gains.abs() <= TOLERANCE * abs(shared.savings), 0.0)
