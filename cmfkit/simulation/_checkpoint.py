"""Finished chunks in one SQLite file. docs/long-runs.md describes the format."""

import json
import math
import os
import sqlite3
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from cmfkit.simulation._chunks import Chunk, Job, Tallies
from cmfkit.simulation._tally import Tally

T = TypeVar("T")
APPLICATION_ID, VERSION = b"CMFk", 1

SCHEMA = (
    f"PRAGMA application_id = {int.from_bytes(APPLICATION_ID)}",
    f"PRAGMA user_version = {VERSION}",
    "CREATE TABLE jobs (id INTEGER PRIMARY KEY, description TEXT NOT NULL UNIQUE)",
    """CREATE TABLE chunks (
        job INTEGER NOT NULL REFERENCES jobs, chunk INTEGER NOT NULL, digest TEXT NOT NULL,
        frames INTEGER NOT NULL, mean REAL NOT NULL, squares REAL NOT NULL,
        outages INTEGER NOT NULL, rank_failures INTEGER NOT NULL,
        PRIMARY KEY (job, chunk, frames, digest)
    ) WITHOUT ROWID""",
)


def _describe(job: Job, seed: int) -> str:
    model = {name: None if x == math.inf else x for name, x in job.model._asdict().items()}
    return json.dumps({"estimator": job.estimator, "seed": seed, **model}, sort_keys=True)


def _check_header(path: Path) -> None:
    """Refuse a foreign file from its bytes, since merely opening a database can change it."""
    if path.is_dir():
        raise ValueError(f"checkpoint {path} is a folder; give the path of a file")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"checkpoint {path} is in a folder that does not exist")
    if not path.exists():
        return
    header = b"not a file"
    if path.is_file():
        with path.open("rb") as file:
            header = file.read(100)
    if not header:  # a run that was killed before its first write leaves an empty file
        return
    if header[:16] != b"SQLite format 3\0" or header[68:72] != APPLICATION_ID:
        raise ValueError(
            f"{path} is not a cmfkit checkpoint, and was left as it is; use a new path"
        )
    if (version := int.from_bytes(header[60:64])) != VERSION:
        raise ValueError(
            f"checkpoint {path} has format version {version}, and this cmfkit reads {VERSION}; "
            "upgrade cmfkit"
        )


class Checkpoint:
    """Tallies by job, chunk and draws. Each write is one transaction: whole, or not at all."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be a file's path, not {path!r:.60}")
        self.path = Path(path).expanduser().absolute()
        self.patience = 600  # seconds to wait for another process's lock
        _check_header(self.path)
        try:
            self.db = sqlite3.connect(self.path, timeout=0.2, isolation_level=None)
        except sqlite3.Error as error:
            raise OSError(f"cannot open checkpoint {self.path}: {error}") from error
        try:
            if self._transact("DEFERRED", self._is_new):
                self._transact("IMMEDIATE", self._create)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self.db.close()

    def load(self, chunk: Chunk) -> dict[str, Tallies]:
        """What is stored of this chunk, by the digest of the draws that it came from."""
        query = """SELECT digest, frames, mean, squares, outages, rank_failures
            FROM jobs JOIN chunks ON job = id WHERE description = ? AND chunk = ? AND frames = ?"""

        def read() -> dict[str, Tallies]:
            stored: dict[str, Tallies] = {}
            for job in chunk.jobs:
                key = _describe(job, chunk.seed), chunk.index, chunk.frames
                for digest, *tally in self.db.execute(query, key):
                    stored.setdefault(digest, {})[job] = Tally(*tally)
            return stored

        return self._transact("DEFERRED", read)

    def save(self, finished: list[tuple[Chunk, str, Tallies]]) -> None:
        """Store chunks, each with its digest and tallies. What is already there stays."""

        def write() -> None:
            for chunk, digest, tallies in finished:
                for job, tally in tallies.items():
                    name = _describe(job, chunk.seed)
                    self.db.execute("INSERT OR IGNORE INTO jobs (description) VALUES (?)", (name,))
                    self.db.execute(
                        "INSERT OR IGNORE INTO chunks "
                        "SELECT id, ?, ?, ?, ?, ?, ?, ? FROM jobs WHERE description = ?",
                        (chunk.index, digest, *tally, name),
                    )

        self._transact("IMMEDIATE", write)

    def _is_new(self) -> bool:
        return self.db.execute("SELECT count(*) FROM sqlite_master").fetchone() == (0,)

    def _create(self) -> None:
        if self._is_new():  # another process may have got here first
            for statement in SCHEMA:
                self.db.execute(statement)

    def _transact(self, kind: str, action: Callable[[], T]) -> T:
        # Waiting here and not inside SQLite keeps Ctrl-C alive while another process has the lock.
        deadline = time.monotonic() + self.patience
        while True:
            try:
                with self.db:
                    self.db.execute(f"BEGIN {kind}")
                    return action()
            except sqlite3.DatabaseError as error:
                code = error.sqlite_errorcode & 0xFF
                if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR):
                    raise ValueError(f"checkpoint {self.path} is damaged: {error}") from error
                if code != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                    raise OSError(
                        f"cannot write checkpoint {self.path}: {error}. Is the disk full? What was "
                        "saved is intact, and the same call will go on from there."
                    ) from error
