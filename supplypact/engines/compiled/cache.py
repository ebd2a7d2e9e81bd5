"""Keeps compiled functions on disk, and loads one only if it is undamaged and its sources are unchanged."""

import ast
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from importlib.util import resolve_name
from pathlib import Path
from typing import Any
from uuid import uuid4

import llvmlite
import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

CHECKSUM_BYTES = sha256().digest_size


class CheckedCache(FunctionCache):  # type: ignore[misc]
    """Numba's cache for one function, in the folder that numba picks, but stored as `CheckedFiles`.

    Numba's own files go stale when an imported file changes, and it runs damaged machine code unchecked.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stem = f"{function.__module__}.{function.__name__}.{sys.implementation.cache_tag}"
        stamp = f"{numba.__version__} {llvmlite.__version__} {source_digest(function.__module__)}"
        self._cache_file = CheckedFiles(Path(self.cache_path), stem, stamp)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # a full or read-only disk only costs the next run some time
            super().save_overload(sig, data)

    def _index_key(self, sig: Any, codegen: Any) -> str:
        return repr((sig, codegen.magic_tuple()))


class CheckedFiles:
    """One file for each signature and processor. It starts with a checksum of its key, the ``stamp`` and its code."""

    def __init__(self, folder: Path, stem: str, stamp: str) -> None:
        self._folder, self._stem, self._stamp = folder, stem, stamp

    def load(self, key: str) -> Any:
        """Return what was saved under the key, or None if it is missing, stale or damaged."""
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, code = content[:CHECKSUM_BYTES], content[CHECKSUM_BYTES:]
        return pickle.loads(code) if checksum == self._checksum(key, code) else None

    def save(self, key: str, data: Any) -> None:
        """Replace the key's file in one step, as other processes may be reading it."""
        code, draft = dumps(data), self._folder / f"{uuid4().hex}.tmp"
        try:
            draft.write_bytes(self._checksum(key, code) + code)
            draft.replace(self._path(key))
        finally:
            draft.unlink(missing_ok=True)

    def _path(self, key: str) -> Path:
        return self._folder / f"{self._stem}.{sha256(key.encode()).hexdigest()[:16]}.nbc"

    def _checksum(self, key: str, code: bytes) -> bytes:
        return sha256(f"{self._stamp} {key}".encode() + code).digest()


def source_digest(module: str) -> str:
    """Hash the source of a module and of every module in its package that it imports, directly or not."""
    digests, waiting = dict[str, bytes](), [module]
    while waiting:
        if (name := waiting.pop()) not in digests:
            digests[name], imported = _read_module(name)
            waiting += imported
    return sha256(b"".join(digests[name] for name in sorted(digests))).hexdigest()


@cache
def _read_module(name: str) -> tuple[bytes, list[str]]:
    """Return a loaded module's hash, and the modules of its own package that it imports at its top level."""
    module, names = sys.modules[name], list[str]()
    source = Path(module.__file__ or "").read_bytes()
    for statement in ast.parse(source).body:
        if isinstance(statement, ast.Import):
            names += [alias.name for alias in statement.names]
        elif isinstance(statement, ast.ImportFrom):
            parent = resolve_name("." * statement.level + (statement.module or ""), module.__package__)
            names += [parent, *(f"{parent}.{alias.name}" for alias in statement.names)]
    package = name.partition(".")[0]
    own = [each for each in names if each in sys.modules and each.partition(".")[0] == package]
    return sha256(source).digest(), own
