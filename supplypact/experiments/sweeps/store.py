"""A sweep's SQLite file. Users keep these, so a change to `SCHEMA` needs a new version and a reader for the old.

It uses SQLite's default rollback journal, because a write-ahead log does not work on a network file system. Readers
and the writer then lock each other out, so both keep their transactions short.
"""

import json
import sqlite3
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import supplypact
from supplypact.errors import InputError, warn
from supplypact.experiments.sweeps.grid import Grid, as_json
from supplypact.experiments.sweeps.messages import Record, Run

APPLICATION_ID = 0x53504354  # "SPCT"
EARLIER_RELEASES = ("0.1.0", "0.2.0")
"""The releases whose sweeps this one resumes."""
SCHEMA_VERSION = 1
SCHEMA = (
    "CREATE TABLE study (command TEXT NOT NULL, scenario TEXT NOT NULL, package_version TEXT NOT NULL)",
    "CREATE TABLE histories (name TEXT PRIMARY KEY, content TEXT NOT NULL)",
    "CREATE TABLE grids (id INTEGER PRIMARY KEY, definition TEXT NOT NULL, turn INTEGER NOT NULL)",
    """CREATE TABLE runs (
        id INTEGER PRIMARY KEY, parameters TEXT NOT NULL UNIQUE, seed INTEGER NOT NULL,
        status TEXT NOT NULL DEFAULT 'pending', result TEXT, error TEXT, warnings TEXT, seconds REAL)""",
    """CREATE TABLE points (
        grid INTEGER REFERENCES grids, position INTEGER, run INTEGER NOT NULL REFERENCES runs,
        PRIMARY KEY (grid, position)) WITHOUT ROWID""",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {SCHEMA_VERSION}",
)
LOCK_TIMEOUT = 120  # seconds to wait for another sweep's transaction; laying out a million runs is the longest
ATTEMPTS_BEFORE_WARNING = 5
_OF_GRID = "FROM points JOIN runs ON runs.id = run WHERE grid = ?"
_START_ANEW = "give another --out, or delete this file to start again"


@dataclass(frozen=True)
class Store:
    """One grid of an open file."""

    db: sqlite3.Connection
    grid: int

    def unfinished(self) -> Iterator[Run]:
        """Yield each run without a result once, in pages, so that no query stays open while they run."""
        self.db.execute("CREATE TEMP TABLE todo (run INTEGER PRIMARY KEY)")
        self.db.execute(f"INSERT OR IGNORE INTO todo SELECT run {_OF_GRID} AND status != 'ok'", (self.grid,))
        query = "SELECT id, parameters, seed FROM todo JOIN runs ON id = run WHERE run > ? AND status != 'ok'"
        last = 0
        while runs := [Run(*row) for row in self.db.execute(f"{query} ORDER BY run LIMIT 100", (last,))]:
            yield from runs
            last = runs[-1].id

    def save(self, records: Sequence[Record]) -> None:
        """Store records, waiting for as long as another program has the file locked."""
        for attempt in count(1):
            if self.try_to_save(records):
                return
            if attempt == ATTEMPTS_BEFORE_WARNING:
                warn("The sweep is waiting for another program to finish a query on its file; close that program.")
            time.sleep(0.5)  # a waiting writer keeps new readers out

    def try_to_save(self, records: Sequence[Record]) -> bool:
        """Store records in one transaction. Return False if the file stays locked for a second."""
        self.db.execute("PRAGMA busy_timeout = 1000")  # SQLite does not notice Ctrl-C while it waits
        try:
            with self.db:
                self.db.execute("BEGIN EXCLUSIVE")
                self.db.executemany(
                    "UPDATE runs SET status = :status, result = :result, error = :error, warnings = :warnings, "
                    "seconds = :seconds WHERE id = :id AND status != 'ok'",  # another sweep may have got there first
                    (each._asdict() | {"status": "ok" if each.error is None else "failed"} for each in records),
                )
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY:
                raise
            return False
        finally:
            self.db.execute(f"PRAGMA busy_timeout = {1000 * LOCK_TIMEOUT}")
        return True

    def count(self, condition: str, what: str = "*") -> int:
        return int(self.db.execute(f"SELECT count({what}) {_OF_GRID} AND {condition}", (self.grid,)).fetchone()[0])

    def rows(self, columns: str, condition: str = "1") -> Iterator[list[Any]]:
        """Yield the grid's rows in order. They are fetched in pages, since an open query blocks a running sweep."""
        query = f"SELECT position, {columns} {_OF_GRID} AND position > ? AND {condition} ORDER BY position LIMIT 1000"
        last = 0
        while page := self.db.execute(query, (self.grid, last)).fetchall():
            yield from (values for _, *values in page)
            last = page[-1][0]

    def varied(self) -> list[str]:
        (definition,) = self.db.execute("SELECT definition FROM grids WHERE id = ?", (self.grid,)).fetchone()
        return [key for axis in json.loads(definition)["axes"] for key, _ in axis]


@contextmanager
def reading_store(path: Path, grid: int | None = None) -> Iterator[Store]:
    """Open the file at ``grid``, or else at the grid that was last swept."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file; give the --out of a sweep")
    _leave_wal_mode(path)
    with _connected(path) as db:  # not read-only: after a kill, even a reader has the journal to apply
        if _is_blank(db, path):
            raise InputError(f"{path}: it holds no runs; run the sweep first")
        yield Store(db, grid or db.execute("SELECT id FROM grids ORDER BY turn DESC").fetchone()[0])


@contextmanager
def writing_store(
    path: Path, command: str, scenario: dict[str, Any], histories: Iterable[tuple[str, str]], grid: Grid
) -> Iterator[Store]:
    """Open the file and add a row for every run of the grid. A file of another study is refused, unchanged."""
    _leave_wal_mode(path)
    with _connected(path) as db:
        db.execute("BEGIN IMMEDIATE")
        if _is_blank(db, path):
            for statement in SCHEMA:
                db.execute(statement)
            db.execute("INSERT INTO study VALUES (?, ?, ?)", (command, as_json(scenario), supplypact.__version__))
        if change := _change_of_study(db, command, scenario) or _add_histories(db, histories):
            raise InputError(f"{path}: its runs were made with {change}; {_START_ANEW}")
        store = Store(db, _add_grid(db, grid))
        db.execute("COMMIT")
        yield store


def _leave_wal_mode(path: Path) -> None:
    """Fold in and turn off the write-ahead log that releases 0.1 and 0.2 left when they were killed.

    That log needs shared memory, which network file systems lack, unless it is opened under an exclusive lock. A
    file that is busy, read-only or not a sweep is left for the ordinary connection to use or refuse.
    """
    with suppress(InputError, OSError), _connected(path) as db:
        db.executescript("PRAGMA busy_timeout = 0; PRAGMA locking_mode = EXCLUSIVE")
        if not _is_blank(db, path) and db.execute("PRAGMA journal_mode").fetchone() == ("wal",):
            db.execute("PRAGMA journal_mode = DELETE")
            Path(f"{path}-shm").unlink(missing_ok=True)


@contextmanager
def _connected(path: Path) -> Iterator[sqlite3.Connection]:
    try:
        # Not a URI, in which SQLite rejects a network path's server. An absolute name is never taken for one.
        with closing(sqlite3.connect(path.absolute(), timeout=LOCK_TIMEOUT, isolation_level=None)) as db:
            yield db
    except sqlite3.DatabaseError as error:
        raise _explained(error, path) from None


def _explained(error: sqlite3.DatabaseError, path: Path) -> InputError:
    full = "check the disk's free space. Finished runs are kept, and the same command resumes"
    remedies = {
        sqlite3.SQLITE_FULL: full,
        sqlite3.SQLITE_IOERR: full,
        sqlite3.SQLITE_BUSY: "close the program that has it open, and run this again",
        sqlite3.SQLITE_CANTOPEN: "check that it names a file in a folder that exists",
        sqlite3.SQLITE_READONLY: "check its permissions",
        sqlite3.SQLITE_NOTADB: "name a sweep's file, or a new one for a new sweep",
    }
    remedy = remedies.get(
        getattr(error, "sqlite_errorcode", 0) & 0xFF, "restore it from a copy, or sweep into a new file"
    )
    return InputError(f"{path}: {error}; {remedy}")


def _is_blank(db: sqlite3.Connection, path: Path) -> bool:
    """Whether the database is empty. Raise unless it is that, or a sweep that this version can read."""
    application, version, tables = db.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if not (application or version or tables):
        return True
    if application != APPLICATION_ID:
        raise InputError(f"{path}: this database is not a sweep; name a sweep's file, or a new one for a new sweep")
    if version > SCHEMA_VERSION:
        raise InputError(f"{path}: its format, version {version}, is newer than this package's; upgrade supplypact")
    return False


def _change_of_study(db: sqlite3.Connection, command: str, scenario: dict[str, Any]) -> str | None:
    old_command, old_scenario, version = db.execute("SELECT command, scenario, package_version FROM study").fetchone()
    if version not in (supplypact.__version__, *EARLIER_RELEASES):
        return f"supplypact {version}, and this is {supplypact.__version__}"
    if old_command != command:
        return f"the command {old_command!r}"
    change = next(_differences(json.loads(old_scenario), json.loads(as_json(scenario)), ()), None)
    if change is None and version != supplypact.__version__:
        warn(
            f"This sweep was begun with supplypact {version}. Its finished runs are kept, without any correction "
            "made since; sweep into a new file to have them all made by this release."
        )
    return change


def _differences(old: Any, new: Any, place: tuple[str, ...]) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from _differences(old.get(key), new.get(key), (*place, key))
    elif place == ("firms",) and len(old) == len(new):
        for was, now in zip(old, new, strict=True):
            yield from _differences(was, now, (*place, was["name"]))
    elif old != new:
        yield f"another scenario, where {'.'.join(place)} was {'left out' if old is None else f'{old!r:.60}'}"


def _add_histories(db: sqlite3.Connection, histories: Iterable[tuple[str, str]]) -> str | None:
    """Store the new histories, and describe the first stored one that has changed."""
    for name, content in histories:
        db.execute("INSERT OR IGNORE INTO histories VALUES (?, ?)", (name, content))
        if db.execute("SELECT 1 FROM histories WHERE name = ? AND content != ?", (name, content)).fetchone():
            place, parameters = json.loads(name)
            return f"other figures in the history of {json.dumps(parameters) if parameters else place}"
    return None


def _add_grid(db: sqlite3.Connection, grid: Grid) -> int:
    definition = as_json(grid.to_dict())
    turn = "(SELECT coalesce(max(turn), 0) + 1 FROM grids)"
    if known := db.execute("SELECT id FROM grids WHERE definition = ?", (definition,)).fetchone():
        db.execute(f"UPDATE grids SET turn = {turn} WHERE id = ?", known)
        return int(known[0])
    number = db.execute(f"INSERT INTO grids (definition, turn) VALUES (?, {turn})", (definition,)).lastrowid
    assert number is not None
    for position, parameters in enumerate(grid, start=1):
        text = as_json(parameters)
        db.execute("INSERT OR IGNORE INTO runs (parameters, seed) VALUES (?, ?)", (text, grid.seed_of(parameters)))
        db.execute("INSERT INTO points SELECT ?, ?, id FROM runs WHERE parameters = ?", (number, position, text))
    return number
