"""A short document of text and tables, as a page made for printing."""

from collections.abc import Sequence

from supplypact.report.document import Section
from supplypact.report.pages.markup import render


def printout(sections: Sequence[Section], notice: str, tone: str = "") -> str:
    """Write the page. The ``notice`` at its head says who may read it, and the ``tone`` is any advice on it."""
    return render("printout.html", sections=sections, notice=notice, tone=tone)


def money(amount: float, currency: str | None = None) -> str:
    """To the cent, since it is to be paid. A sum below one unit keeps four digits."""
    figure = f"{amount:,.2f}" if abs(amount) >= 1 else f"{round(amount, 9) + 0.0:.4g}"
    return f"{figure} {currency}" if currency else figure
