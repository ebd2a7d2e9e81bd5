"""The results of experiments in words."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from supplypact.report.document import ReportTable, Section, number


def learning(settled: pd.DataFrame, total_costs: Mapping[str, float], rounds: int) -> list[Section]:
    costs = ", ".join(f"{name} {number(cost)}" for name, cost in total_costs.items())
    blocks: list[str | ReportTable] = [ReportTable("learning", settled), f"The chain's expected cost: {costs}."]
    return [Section(f"Decisions after {rounds:,} rounds", blocks)]


def tournament(ranking: pd.DataFrame) -> list[Section]:
    said = (
        "Each tactic took every seat of every chain against each tactic in all other seats. It won the mean "
        "fraction of the savings shown (with a 95% half-width), which cut its own cost by the part shown."
    )
    return [Section("Tactics ranked", [ReportTable("ranking", ranking, tuple(ranking.columns)), said])]


def sweep(file: Path, runs: int, reused: int, failed: int, warned: int, errors: Sequence[str]) -> list[Section]:
    said = (
        f"Runs: {runs:,}, of which {reused:,} reused, {failed:,} failed and {warned:,} "
        f"with warnings. They are in {file}; 'supplypact export' makes a table of them."
    )
    title = "Failures" if failed == len(errors) else f"The first {len(errors)} failures"
    return [Section("Sweep", [said]), *([Section(title, errors)] if errors else [])]
