"""Printed figures beside computed ones, and the result that holds them."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from supplypact.report.document import ReportTable, Section
from supplypact.report.papers.agreement import Comparison, summary, write_papers
from supplypact.results import Savable


def published(paper: str) -> Any:
    """A paper's figures as printed, with their source."""
    return json.loads((files(__package__) / "published" / f"{paper}.json").read_text(encoding="utf-8"))


class Entry(NamedTuple):
    """A figure that a paper prints to so many ``decimals``."""

    item: str
    printed: float
    computed: float
    decimals: int


def compare(entries: Iterable[Entry]) -> pd.DataFrame:
    """A row for each entry. A figure agrees if the computed one rounds to it."""
    frame = pd.DataFrame(entries).set_index("item").astype({"printed": float, "computed": float})
    frame["difference"] = frame["computed"] - frame["printed"]
    frame["agrees"] = frame["difference"].abs() * 10.0 ** frame["decimals"] <= 0.5 + 1e-6
    return frame


def tabulate(axis: str, values: Iterable[Any], row: Callable[[Any], Mapping[str, float]]) -> pd.DataFrame:
    return pd.DataFrame.from_dict({value: row(value) for value in values}, orient="index").rename_axis(axis)


@dataclass(frozen=True, eq=False)
class Reproduction(Savable):
    """The sections of each paper, by its name."""

    papers: Mapping[str, Sequence[Section]]

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table by name, those with nothing printed to compare against included."""
        blocks = (block for section in self.sections() for block in section.blocks)
        return {block.name: block.frame for block in blocks if isinstance(block, ReportTable)}

    def to_frame(self) -> pd.DataFrame:
        """A row for every printed figure."""
        frames = {
            (paper, block.name): block.frame
            for paper, sections in self.papers.items()
            for section in sections
            for block in section.blocks
            if isinstance(block, Comparison)
        }
        return pd.concat(frames, names=["paper", "table"]).reset_index()

    def to_dict(self) -> dict[str, Any]:
        compared = self.to_frame()
        names = set(compared["table"])
        return {
            "papers": {paper: published(paper)["source"] for paper in self.papers},
            "comparisons": compared.to_dict("records"),
            "tables": {
                name: own.reset_index().to_dict("records") for name, own in self.tables.items() if name not in names
            },
        }

    def sections(self) -> list[Section]:
        return [summary(self._agreement()), *(section for sections in self.papers.values() for section in sections)]

    def _write(self, folder: Path) -> Path:
        """Write the page, with its figures and tables beside it."""
        return write_papers(folder, self.sections(), self.to_frame())

    def _agreement(self) -> pd.DataFrame:
        compared = self.to_frame()
        return compared.groupby("table", sort=False).agg(printed=("agrees", "size"), agree=("agrees", "sum"))

    def _plotted(self) -> tuple[pd.DataFrame, str]:
        return self._agreement(), "barh"
