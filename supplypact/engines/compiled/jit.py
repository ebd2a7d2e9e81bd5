"""How functions are compiled, and kept on disk from one run to the next."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

from numba import njit
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])


class ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A cache only saves time, so one that is damaged or cannot be written counts as empty."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise nearly anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):  # saving reads the index too
            super().save_overload(sig, data)


def compiled(function: Function, **options: Any) -> Function:
    """It cannot make arrays, and so spends no time on counting references to those that it is given."""
    dispatcher = njit(nogil=True, error_model="numpy", _nrt=False, **options)(function)
    with suppress(RuntimeError):  # neither the package nor the user has a folder to cache in
        dispatcher._cache = ForgivingCache(function)  # what cache=True does, with numba's own class
    return cast(Function, dispatcher)


def vectorised(function: Function) -> Function:
    """`compiled`, and free to add up the terms of a sum in any order."""
    return compiled(function, fastmath={"reassoc", "contract"})


def inline(function: Function) -> Function:
    return cast(Function, njit(inline="always", error_model="numpy")(function))
