"""Arrays for the compiled code to fill."""

import weakref
from collections import deque
from functools import lru_cache
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

CACHE_LINE = 64
REUSED = range(2**17, 2**25)
"""The sizes in bytes that are worth keeping. New memory of that size takes longer to map than to fill."""


def scratch(shape: tuple[int, ...], kind: Any = np.float64) -> NDArray[Any]:
    """Return an empty array that starts on a cache line, so that no vector straddles two.

    A large array's memory is used again, once neither the array nor any view of it is left.
    """
    size = prod(shape) * np.dtype(kind).itemsize
    if size not in REUSED:
        return np.ndarray(shape, kind, _aligned(size))
    spares = _spares(size)
    try:
        space = spares.pop()
    except IndexError:
        space = _aligned(size)
    array = np.frombuffer(space, kind)  # not being an array, `space` leaves this as the base of every view
    weakref.finalize(array, spares.append, space)
    return array.reshape(shape)


@lru_cache(6)
def _spares(size: int) -> deque[memoryview]:
    return deque(maxlen=4)


def _aligned(size: int) -> memoryview:
    space = np.empty(size + CACHE_LINE, np.uint8)
    return space[-space.ctypes.data % CACHE_LINE :][:size].data
