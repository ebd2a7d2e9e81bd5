"""What every result can do beyond holding its numbers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import wraps
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

import pandas as pd

from supplypact.output import protecting

if TYPE_CHECKING:
    from matplotlib.axes import Axes

P = ParamSpec("P")
R = TypeVar("R")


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


class Savable(Result):
    """A result that can be written to a folder."""

    _inputs: frozenset[Path] = frozenset()

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write the result's page and its other files, all or none.

        A file that the result was read from is never overwritten. A different ``contract.json`` is kept with its
        term sheets in a folder ``earlier-contract-N``, and an earlier report's figures and tables go.

        Parameters
        ----------
        folder
            It is made if it does not exist.

        Returns
        -------
        Path
            The page.
        """
        with protecting(self._inputs):
            return self._write(Path(folder))

    @abstractmethod
    def _write(self, folder: Path) -> Path: ...


def keeping_inputs(command: Callable[P, R]) -> Callable[P, R]:
    """Have a command's result remember the files that were read for it, so that saving it spares them."""

    @wraps(command)
    def remembering(*arguments: P.args, **options: P.kwargs) -> R:
        with protecting() as inputs:
            result = command(*arguments, **options)
        if isinstance(result, Savable):
            object.__setattr__(result, "_inputs", frozenset(inputs))
        return result

    return remembering


def as_text(label: Any) -> Any:
    """A label that matplotlib shows as written: not as mathematics, and not hidden from a legend."""
    if not isinstance(label, str):
        return label
    shown = "".join(letter if letter.isprintable() else " " for letter in label).replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown
