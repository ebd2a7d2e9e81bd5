"""The source papers' tables and figures, rebuilt by the package's own engines."""

from collections.abc import Callable, Iterable, Sequence
from os import PathLike

import pandas as pd

from supplypact.errors import InputError, suggest
from supplypact.experiments.reproductions import beer_game, ddi, four_echelon, transfer_payments, two_retailers
from supplypact.experiments.reproductions.comparison import Reproduction
from supplypact.experiments.reproductions.directions import bullwhip_tradeoff, least_bullwhip
from supplypact.history.record import History
from supplypact.progress import track
from supplypact.report.document import Section
from supplypact.results import keeping_inputs
from supplypact.scenarios.files import HistoryLike

__all__ = ["Reproduction", "bullwhip_tradeoff", "least_bullwhip", "reproduce"]


@keeping_inputs
def reproduce(name: str | None = None, histories: Sequence[HistoryLike] = ()) -> Reproduction:
    """Recompute the figures printed in the source papers, and compare the two.

    Parameters
    ----------
    name : {"ddi", "two-retailers", "four-echelon", "transfer-payments", "beer-game"}, optional
        The paper. By default, all of them.
    histories : sequence of path, Series, DataFrame or History, optional
        Replace the public series in the variance experiment of ``four-echelon``.

    Returns
    -------
    Reproduction
        Its ``to_frame()`` has a row per printed figure, and ``save(folder)`` writes a page with the charts.

    Examples
    --------
    >>> sp.reproduce("beer-game").to_frame().set_index("item").loc["total", ["printed", "computed"]].tolist()
    [204.0, 204.0]
    """
    papers: dict[str, Callable[[], Iterable[Section]]] = {
        "ddi": ddi.sections,
        "two-retailers": two_retailers.sections,
        "four-echelon": lambda: four_echelon.sections(read),
        "transfer-payments": transfer_payments.sections,
        "beer-game": beer_game.sections,
    }
    if name is not None and name not in papers:
        raise InputError(f"no paper is named {name!r}; {suggest(name, papers)}")
    names = list(papers) if name is None else [name]
    sources = [histories] if isinstance(histories, str | PathLike | pd.Series | pd.DataFrame | History) else histories
    if sources and "four-echelon" not in names:
        raise InputError(f"{name!r} takes no demand history; leave it out, or reproduce 'four-echelon'")
    read = [four_echelon.usable(source) for source in sources]
    return Reproduction({each: tuple(papers[each]()) for each in track(names, "Reproducing", len(names))})
