"""How far the computed figures agree with print: table by table, in sum, and as a page."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import pandas as pd

from supplypact.report.document import ReportTable, Section


@dataclass(frozen=True, eq=False)
class Comparison(ReportTable):
    """Printed figures beside computed ones. A long table may have only some items ``shown``."""

    decimals: Sequence[int] = ()
    shown: Sequence[str] | None = None

    @classmethod
    def of(cls, name: str, compared: pd.DataFrame, shown: Sequence[str] | None = None) -> Self:
        """``compared`` has the columns printed, computed, decimals, difference and agrees."""
        return cls(name, compared.drop(columns="decimals"), (), compared["decimals"].tolist(), shown)

    def cells(self) -> tuple[list[str], list[list[str]]]:
        """Each figure as it was printed, and the computed one to a digit more."""
        rows = [
            [
                item,
                f"{printed:.{places}f}",
                f"{computed:.{places + 1}f}",
                f"{gap:z.{places + 1}f}",
                ("no", "yes")[agrees],
            ]
            for (item, printed, computed, gap, agrees), places in zip(
                self.frame.itertuples(), self.decimals, strict=True
            )
            if self.shown is None or item in self.shown
        ]
        return ["item", *self.frame.columns], rows


def summary(counts: pd.DataFrame) -> Section:
    said = "A printed figure agrees if the computed one rounds to it. Those that do not are explained at their table."
    return Section("The papers, printed beside computed", [said, ReportTable("agreement", counts)])


def write_papers(folder: Path, sections: Sequence[Section], compared: pd.DataFrame) -> Path:
    """A page that opens with the first section, and every comparison in one table beside it."""
    from supplypact.report.pages.page import write_page  # matplotlib takes a while to load

    first, *details = sections
    beside = {"tables/comparisons.csv": ReportTable("comparisons", compared)}
    return write_page(folder, [first], details, beside)
