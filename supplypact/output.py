"""Writing files so that a failure is explained and nothing is lost, least of all a command's own input."""

import errno
import filecmp
import os
import re
import shutil
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from os import PathLike
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO
from uuid import uuid4

from supplypact.errors import InputError

_inputs: ContextVar[set[Path] | None] = ContextVar("inputs", default=None)
_SCRATCH = re.compile(r"\.[0-9a-f]{12}\.part")


@contextmanager
def protecting(paths: Iterable[Path] = ()) -> Iterator[set[Path]]:
    """Refuse to overwrite ``paths`` in a block, or any file that it reads. The set that is given holds both."""
    outer = _inputs.get()
    token = _inputs.set(inputs := {*paths, *(outer or ())})
    try:
        yield inputs
    finally:
        _inputs.reset(token)
        if outer is not None:
            outer |= inputs


def note_input(path: str | PathLike[str]) -> None:
    """Record that the command under way reads this file."""
    if (inputs := _inputs.get()) is not None:
        inputs.add(Path(path).absolute())


def is_input(path: Path) -> bool:
    """Whether the command has read this file, by any name or link."""
    for each in _inputs.get() or ():
        with suppress(OSError, ValueError):
            if path.samefile(each):
                return True
    return False


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write into a message about ``path``."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror or error}); check the folder and the disk"
        ) from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a scratch path beside ``path``, which takes its place only once the block has succeeded."""
    scratch = path.with_name(f".{path.name}.{os.getpid()}.part")
    with writing(path), _cleaning_up(lambda: scratch.unlink(missing_ok=True)):
        yield scratch
        _check_target(path, scratch)
        scratch.replace(path)


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """Give a hidden folder inside ``folder``, for the files that `move_in` will take. Any left by a killed run go.

    One from `tempfile` is for its owner alone, and on Windows its files stay so wherever they are moved.
    """
    scratch = folder / f".{uuid4().hex[:12]}.part"
    with writing(folder), _cleaning_up(lambda: shutil.rmtree(scratch, ignore_errors=True)):
        folder.mkdir(parents=True, exist_ok=True)
        for left in folder.iterdir():
            if _SCRATCH.fullmatch(left.name) and not left.is_symlink() and _is_abandoned(left):
                shutil.rmtree(left, ignore_errors=True)
        (scratch / "new").mkdir(parents=True)
        with (scratch / "lock").open("w") as lock:
            with suppress(OSError):  # some network drives have no locks
                _lock(lock)
            yield scratch / "new"


def check_writable(folder: Path) -> None:
    """Refuse a folder that could not be written to later. Nothing is made."""
    nearest = next(each for each in (folder, *folder.absolute().parents) if os.path.lexists(each))
    with writing(folder), TemporaryFile(dir=nearest):
        pass


def files_in(folder: Path) -> list[str]:
    """The files in a folder and those below it, by relative path. The folder's own come last."""
    found = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return [path.as_posix() for path in sorted(found, key=lambda path: (-len(path.parts), path))]


def move_in(staged: Path, folder: Path, stale: Iterable[str] = (), kept: Mapping[str, str] | None = None) -> None:
    """Move all the staged files into ``folder``, or on any failure none. Names are relative to the folder.

    The ``stale`` files go, and those ``kept`` take new names. All old files leave before a new one comes, so even
    a power cut leaves no mixture of the two.
    """
    new, kept, backup = files_in(staged), kept or {}, folder / f"replaced-{uuid4().hex[:8]}"
    for name in [*new, *kept]:
        _check_target(folder / name, staged / name)
    old = dict.fromkeys(name for name in [*kept, *reversed(new), *stale] if os.path.lexists(folder / name))
    moves = [(folder / name, folder / kept[name] if name in kept else backup / name) for name in old]
    moves += [(staged / name, folder / name) for name in new]
    begun = []
    try:
        for source, target in moves:
            begun.append((source, target))
            with writing(target if source.is_relative_to(staged) else source):
                target.parent.mkdir(parents=True, exist_ok=True)
                source.replace(target)
    except BaseException as error:
        try:
            for source, target in reversed(begun):
                if not os.path.lexists(source) and os.path.lexists(target):
                    shutil.move(target, source)
        except OSError:
            raise InputError(f"{error}. Not all the earlier files could be put back; look in {backup}") from None
        _remove_empty(folder, [target for _, target in begun])
        raise
    shutil.rmtree(backup, ignore_errors=True)
    _remove_empty(folder, [folder / name for name in old])


def _check_target(path: Path, new: Path) -> None:
    """Refuse to replace a folder, or an input unless the new file is the same to the byte."""
    if path.is_dir():
        raise InputError(f"{path}: cannot be written ({os.strerror(errno.EISDIR)}); move it, or write elsewhere")
    if is_input(path) and not (new.is_file() and filecmp.cmp(path, new, shallow=False)):
        raise InputError(
            f"{path}: this is one of the command's own inputs, and would be overwritten, so nothing was written; "
            "write elsewhere, or rename the file"
        )


def _remove_empty(folder: Path, files: Iterable[Path]) -> None:
    """Remove the folders of these files that are now empty, below ``folder``."""
    for parent in sorted({folder / each for path in files for each in path.relative_to(folder).parents[:-1]})[::-1]:
        with suppress(OSError):
            parent.rmdir()


def _is_abandoned(scratch: Path) -> bool:
    """Whether no running process holds a scratch folder's lock. Windows removes no file that is open."""
    try:
        with (scratch / "lock").open("a") as lock:
            _lock(lock)
        (scratch / "lock").unlink()
    except OSError:
        return False
    return True


def _lock(file: IO[str]) -> None:
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextmanager
def _cleaning_up(clean: Callable[[], None]) -> Iterator[None]:
    """Call ``clean`` after a block, even if SIGTERM stops it. The signal then ends the process as usual."""
    received: list[int] = []
    working = True

    def stop(number: int, _: object) -> None:
        received.append(number)
        if working and len(received) == 1:
            raise SystemExit(128 + number)

    ours = threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
    try:
        if ours:
            signal.signal(signal.SIGTERM, stop)
        yield
    finally:
        working = False
        try:
            clean()
        finally:
            if ours:
                signal.signal(signal.SIGTERM, signal.SIG_DFL)
            if received:
                signal.raise_signal(signal.SIGTERM)
