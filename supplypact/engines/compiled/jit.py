"""The decorators that compile functions with numba."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

from numba import config, njit
from numba.core.compiler_lock import global_compiler_lock

from supplypact.engines.compiled.cache import CheckedCache

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function, **options: Any) -> Function:
    """Compile without reference counting, and cache the result on disk. The function must not allocate."""
    dispatcher = _dispatcher(function, nogil=True, _nrt=False, **options)
    with suppress(RuntimeError, OSError, ValueError):  # there is no folder to cache in, or no source to check against
        dispatcher._cache = CheckedCache(function)  # what cache=True does, with numba's own class
    return cast(Function, dispatcher)


def vectorised(function: Function) -> Function:
    """Compile as `compiled` does, and let sums be added up in any order."""
    return compiled(function, fastmath={"reassoc", "contract"})


def inline(function: Function) -> Function:
    """Compile a function into each compiled function that calls it."""
    return cast(Function, _dispatcher(function, inline="always"))


def _dispatcher(function: Callable[..., Any], **options: Any) -> Any:
    with _jit_enabled():
        dispatcher = njit(error_model="numpy", **options)(function)
    dispatcher.compile = _jit_enabled()(dispatcher.compile)
    return dispatcher


@contextmanager
def _jit_enabled() -> Iterator[None]:
    """Set NUMBA_DISABLE_JIT aside for our own functions, whose number type (see `lanes`) exists only when compiled."""
    with global_compiler_lock:
        disabled, config.DISABLE_JIT = config.DISABLE_JIT, 0
        try:
            yield
        finally:
            config.DISABLE_JIT = disabled
