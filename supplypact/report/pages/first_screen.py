"""The top of a study's report, laid out for a manager: the advice, the key figures, and the audit as a table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import ceil
from typing import Any

import pandas as pd

from supplypact.audits.findings import Audit
from supplypact.report.document import Block, Bullet, KeyFigures, ReportTable, Section, roughly
from supplypact.report.text import findings, verdict_section

ADVICE = {
    "sign": "The advice is to sign this deal.",
    "trial": "The advice is to try this deal for a while before committing to it.",
    "decline": "The advice is not to sign.",
}
RESULTS = {"holds": "holds", "FAILS": "fails", "NOT SETTLED": "not settled", "NOT TESTED": "not tested"}
Tile = tuple[str, str, str]


def for_the_page(summary: Sequence[Section], described: Mapping[str, Any], audit: Audit | None) -> list[Section]:
    """Lead with the key figures, reasons and pilot, and put the audit in a table. ``described`` is the JSON."""
    head, *rest = summary
    verdict, tiles = described["verdict"], list[Tile]()
    if audit and described["deal"]["agreed"]:
        tests, said = _audit_table(audit, verdict["period"]), findings.audit(audit, verdict["period"])
        rest = [replace(each, blocks=[tests]) if each.title == said.title else each for each in rest]
        saving = verdict["yearly_saving"] or verdict["saving"]
        period = "year" if verdict["yearly_saving"] else verdict["period"]
        tiles = [
            sum_tile(f"Saving a {period}", saving, verdict["currency"]),
            *risk_tile("Chance of saving nothing", verdict["chance_of_loss"]),
            _audit_tile(tests.frame["result"]),
        ]
    grounds = [*(block for block in head.blocks if isinstance(block, Bullet)), *verdict_section.pilot(verdict)]
    if workings := [block for block in head.blocks if block not in grounds]:
        rest.insert(0, Section("The saving, and who gains", workings))
    blocks: list[Block] = [ADVICE[verdict["advice"]], *[KeyFigures(tiles)] * bool(tiles), *grounds]
    return [replace(head, blocks=blocks), *rest]


def sum_tile(label: str, sums: Mapping[str, float], currency: str | None) -> Tile:
    """An expected sum of money with its 80% range."""
    mean, low, high = (roughly(sums[key]) for key in ("mean", "low", "high"))
    return label, f"{mean} {currency or ''}".strip(), f"80% range {low} to {high}" * (low != high)


def risk_tile(label: str, chance: float | None) -> list[Tile]:
    """A chance, rounded up to a whole percentage as the verdict rounds it."""
    if chance is None:
        return []
    percent = ceil(round(100 * chance, 6))
    return [(label, f"{percent}%" if percent else "under 1%", "over the next few years")]


def _audit_table(audit: Audit, period: str) -> ReportTable:
    rows = {}
    for key, words in findings.statements(audit, period).items():
        opening = next((each for each in RESULTS if words.startswith(each)), "")
        detail = words.removeprefix(opening).lstrip("., ")
        # A clause that qualifies the result cannot stand without it.
        whole = detail and not words.startswith(f"{opening}.")
        rows[findings.GLOSSES[key]] = RESULTS.get(opening, "-"), words[0].upper() + words[1:] if whole else detail
    frame = pd.DataFrame.from_dict(rows, orient="index", columns=["result", "finding"])
    return ReportTable("tests", frame.rename_axis("test"))


def _audit_tile(results: "pd.Series[str]") -> Tile:
    counts = results.value_counts()
    others = [f"{counts[result]} {result}" for result in ("not settled", "not tested") if result in counts]
    failed = [f"{counts['fails']} failed"] if "fails" in counts else []
    return "Audit tests passed", f"{counts.get('holds', 0)} of {len(results)}", ", ".join([*failed, *others])
