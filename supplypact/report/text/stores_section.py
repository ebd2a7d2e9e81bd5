"""Stores' histories in words."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from supplypact.history.panel import Panel
from supplypact.phrases import listing
from supplypact.report.document import ReportTable, Section
from supplypact.report.text import sections
from supplypact.scenarios.stores import Fitted, Stores

MOST_COLUMNS = 8


def demand(stores: Stores) -> Section | None:
    """None where there is no history."""
    if not stores.fitted:
        return None
    if not stores.panel:
        (only,) = stores.fitted.values()
        return sections.demand(only.history, only.fit)
    rows = pd.DataFrame.from_dict({name: _summary(each) for name, each in stores.fitted.items()}, orient="index")
    table = ReportTable("stores", rows.rename_axis("store"))
    return Section("The stores' demand", [table, *_together(stores.panel), *_notes(stores)])


def _summary(fitted: Fitted) -> dict[str, object]:
    history, fit, process = fitted.history, fitted.fit, fitted.demand.process
    model = "independent draws"
    if fit:
        calendar = ["trend"] * fit.treatment.trend + ["season"] * (fit.treatment.season > 1)
        model = ", ".join([f"ARMA({len(fit.demand.ar)},{len(fit.demand.ma)})", *calendar])
    span = {"first": history.labels[0], "last": history.labels[-1]}
    return span | {"level": process.mean, "surprise": float(process.shocks.numerator[0]), "model": model}


def _together(panel: Panel) -> Iterator[str | ReportTable]:
    frame = panel.correlation
    pairs = np.triu_indices(len(frame), 1)
    if len(panel.apart) < len(pairs[0]):
        yield (
            f"The stores' surprises have a correlation of {frame.to_numpy()[pairs].mean():.2f} on average, which all "
            "costs allow for. The higher it is, the less a supplier gains by pooling their demand."
        )
        if len(frame) <= MOST_COLUMNS:
            yield ReportTable("correlation", frame.rename_axis("correlation"))
    if panel.apart:
        pairs_apart = [f"{first} with {second}" for first, second in panel.apart]
        yield f"Histories that could not be lined up are taken as independent: {listing(pairs_apart)}."


def _notes(stores: Stores) -> Iterator[str]:
    """What the reader decided, said once for all the stores that it holds for."""
    concerned: dict[str, list[str]] = {}
    for name, history in stores.histories.items():
        for note in (f"Read from {history.source}.", *history.notes):
            concerned.setdefault(note, []).append(name)
    for note, names in concerned.items():
        yield note if len(names) == len(stores.fitted) else f"{listing(names)}: {note}"
