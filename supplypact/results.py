"""What every result can do beyond holding its numbers."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Result(ABC):
    """Shows as a table when printed and in a notebook, and plots itself."""

    def __init_subclass__(cls) -> None:
        # A dataclass keeps a __repr__ that its class has. The one that it would write runs to many screens.
        cls.__repr__ = Result.__repr__  # type: ignore[method-assign]

    @abstractmethod
    def to_frame(self) -> pd.DataFrame: ...

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the main figures on a matplotlib axis, or on a new one."""
        frame, kind = self._plotted()
        axes: Axes = frame.rename(index=as_text, columns=as_text).plot(kind=kind, ax=ax)  # type: ignore[call-overload]
        if kind == "barh":
            axes.invert_yaxis()
        return axes

    def _plotted(self) -> tuple[pd.DataFrame, str]:
        return self.to_frame().select_dtypes("number"), "barh"

    def __repr__(self) -> str:
        return f"{type(self).__name__}\n{self}"

    def __str__(self) -> str:
        return str(self.to_frame())

    def _repr_html_(self) -> str:
        # The class stops a notebook from reading dollar signs in names as mathematics.
        return self.to_frame().to_html(classes="tex2jax_ignore mathjax_ignore", max_rows=60)


def as_text(label: Any) -> Any:
    """A label that matplotlib shows as written: not as mathematics, and not hidden from a legend."""
    if not isinstance(label, str):
        return label
    shown = "".join(letter if letter.isprintable() else " " for letter in label).replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown
