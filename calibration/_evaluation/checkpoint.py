"""The checkpoint: a journal of finished chunks, in SQLite.

Every command is a deterministic function of its seed and of what the simulator returned. So a run resumes by
starting again from the top, with each request answered from the journal as far as it goes. Entries are filed
under a hash of the request and of its origin. Notes beside them say how they were made (`provenance.py`).
"""

import contextlib
import json
import sqlite3
import time
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from calibration._errors import RunError, StudyError
from calibration._evaluation.chunks import Outcome
from calibration._evaluation.lease import Lease, has_locks
from results._internal import RUNS_SCHEMA, Run, runs_under

FILE = "checkpoint.sqlite"
FORMAT = 1
_RESULT_SUFFIXES = (".csv", ".json", ".html", ".nc", ".db")
_COMMIT_SECONDS = 1.0
_COMPRESSED, _SAMPLE_BYTES = b"z", 2000
_QUICK_SECONDS, _BULKY_BYTES = 120, 5_000_000
_FEW_PAGES = 25
_SCHEMA = (
    "CREATE TABLE study (identity TEXT NOT NULL)",
    "CREATE TABLE chunks (request TEXT, start INTEGER, stop INTEGER, outcome BLOB, checksum INTEGER)",
    "CREATE INDEX by_request ON chunks (request, start)",
    f"PRAGMA user_version = {FORMAT}",
)


class Checkpoint:
    """Saves and loads chunks. It holds the run folder's lock, which is released however the process ends."""

    def __init__(self, folder: Path, identity: dict[str, Any] | None, wait: float = 0.5) -> None:
        """With no `identity`, it takes the folder for whatever study is there. It may `wait` for another writer."""
        self._folder = folder
        self._unsaved_seconds = 0.0
        self._committed = time.monotonic()
        _prepare(folder)
        with contextlib.ExitStack() as opened, self._explaining_errors():
            address = (folder / FILE).resolve()
            if has_locks(folder):
                self._database = sqlite3.connect(address, timeout=wait, isolation_level=None)
            else:
                opened.callback(Lease(folder).close)
                self._database = sqlite3.connect(
                    f"{address.as_uri()}?nolock=1", uri=True, isolation_level=None
                )
            opened.callback(self._database.close)
            self._claim(json.loads(json.dumps(identity)))
            self._began, self._began_empty = time.monotonic(), self.empty
            self._opened = opened.pop_all()

    def _claim(self, identity: dict[str, Any] | None) -> None:
        run = self._database.execute
        run("BEGIN EXCLUSIVE")  # First, or two that wait would each hold a lock that the other needs.
        run("PRAGMA locking_mode = EXCLUSIVE")
        version = run("PRAGMA user_version").fetchone()[0]
        if version > FORMAT:
            raise StudyError(
                f"{self._folder} was written by a newer hearthfit (checkpoint format {version}; this one reads "
                f"{FORMAT}). Upgrade hearthfit, or choose another folder with --out."
            )
        if version == 0:
            if (self._folder / "summary.json").exists():
                raise sqlite3.DatabaseError("it is empty")
            self._execute(*_SCHEMA)
        elif run("PRAGMA quick_check").fetchone()[0] != "ok":
            raise sqlite3.DatabaseError("its pages do not fit together")
        stored = run("SELECT identity FROM study").fetchone()
        if identity is not None and stored is None:
            run("INSERT INTO study VALUES (?)", (json.dumps(identity),))
        elif identity is not None and (changed := _differences(json.loads(stored[0]), identity)):
            raise StudyError(
                f"{self._folder} holds a different study: {', '.join(changed)} changed. Nothing was touched. "
                "Undo the change to resume it, or choose another folder with --out."
            )
        run("CREATE TABLE IF NOT EXISTS notes (kind TEXT NOT NULL, note TEXT NOT NULL)")
        run("CREATE INDEX IF NOT EXISTS by_kind ON notes (kind)")
        run(RUNS_SCHEMA)
        self.commit()

    def notes(self, kind: str) -> list[Any]:
        """All of one kind, oldest first."""
        query = "SELECT note FROM notes WHERE kind = ? ORDER BY rowid"
        with self._explaining_errors():
            return [json.loads(text) for (text,) in self._database.execute(query, (kind,))]

    def note(self, kind: str, note: Any) -> None:
        with self._explaining_errors():
            self._database.execute("INSERT INTO notes VALUES (?, ?)", (kind, json.dumps(note)))

    def simulations(self, prefix: str) -> int:
        """How many simulations it holds for the requests that begin with `prefix`."""
        query = "SELECT TOTAL(stop - start) FROM chunks WHERE request BETWEEN ? AND ?"
        with self._explaining_errors():
            return int(self._database.execute(query, (prefix, f"{prefix}~")).fetchone()[0])

    def load(self, request: str, stop: int) -> list[Outcome]:
        """The finished chunks of a request that end by row `stop`, without overlap."""
        query = (
            "SELECT start, stop, outcome, checksum FROM chunks WHERE request = ? AND stop <= ? ORDER BY start"
        )
        outcomes: list[Outcome] = []
        with self._explaining_errors():
            for start, end, blob, checksum in self._database.execute(query, (request, stop)).fetchall():
                if not isinstance(blob, bytes) or _checksum(start, end, blob) != checksum:
                    raise sqlite3.DatabaseError("an entry fails its checksum")
                if not outcomes or start >= outcomes[-1].stop:
                    outcomes.append(_decode(start, end, blob))
        return outcomes

    def save(self, request: str, outcome: Outcome) -> None:
        blob = _encode(outcome)
        entry = (request, outcome.start, outcome.stop, blob, _checksum(outcome.start, outcome.stop, blob))
        self._unsaved_seconds += outcome.seconds
        with self._explaining_errors():
            self._database.execute("INSERT INTO chunks VALUES (?, ?, ?, ?, ?)", entry)
            if max(self._unsaved_seconds, time.monotonic() - self._committed) > _COMMIT_SECONDS:
                self.commit()

    def runs(self, tag: str) -> list[Run]:
        with self._explaining_errors():
            return runs_under(self._database, tag)

    def runs_size(self, tag: str) -> tuple[int, int]:
        """How many whole runs it holds under this tag, and in how many bytes."""
        query = "SELECT TOTAL(count), TOTAL(LENGTH(runs)) FROM runs WHERE tag = ?"
        with self._explaining_errors():
            count, size = self._database.execute(query, (tag,)).fetchone()
        return int(count), int(size)

    def save_runs(self, tag: str, request: str, count: int, encoded: bytes) -> None:
        with self._explaining_errors():
            self._database.execute("INSERT INTO runs VALUES (?, ?, ?, ?)", (tag, request, count, encoded))

    def drop_runs(self, tag: str) -> None:
        with self._explaining_errors():
            self._database.execute("DELETE FROM runs WHERE tag = ?", (tag,))
            free, pages = (
                self._database.execute(f"PRAGMA {each}_count").fetchone()[0] for each in ("freelist", "page")
            )
            if free > max(pages / 2, _FEW_PAGES):  # Or the file would keep their size.
                self._execute("COMMIT", "VACUUM", "BEGIN EXCLUSIVE")

    @property
    def empty(self) -> bool:
        with self._explaining_errors():
            return self._database.execute("SELECT 1 FROM chunks LIMIT 1").fetchone() is None

    def release(self) -> None:
        """Give up the folder's claim, when nothing in it is worth resuming, so that a mended study can use it."""
        self._execute("DELETE FROM chunks", "DELETE FROM runs", "DELETE FROM study", "DELETE FROM notes")

    def shed(self) -> None:
        """Drop a bulky journal of quick work, all done by this process, once nothing is left to resume or extend."""
        with self._explaining_errors():
            self.commit()
            quick = self._began_empty and time.monotonic() - self._began < _QUICK_SECONDS
            if quick and (self._folder / FILE).stat().st_size > _BULKY_BYTES:
                self._execute(
                    "DELETE FROM chunks", "DELETE FROM notes", "COMMIT", "VACUUM", "BEGIN EXCLUSIVE"
                )

    def _execute(self, *statements: str) -> None:
        with self._explaining_errors():
            for statement in statements:
                self._database.execute(statement)

    def commit(self) -> None:
        self._execute("COMMIT", "BEGIN EXCLUSIVE")
        self._unsaved_seconds, self._committed = 0.0, time.monotonic()

    def close(self) -> None:
        with contextlib.suppress(sqlite3.Error):  # On a full disk, what was committed earlier stands.
            self._database.execute("COMMIT")
        self._opened.close()

    @contextlib.contextmanager
    def _explaining_errors(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, json.JSONDecodeError) as error:
            name = getattr(error, "sqlite_errorname", "")
            if name.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
                raise StudyError(
                    f"Another process is writing to {self._folder}. Wait for it, or choose another folder with --out."
                ) from None
            if name.startswith(("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_CANTOPEN", "SQLITE_READONLY")):
                raise cannot_write(self._folder, str(error)) from None
            raise StudyError(
                f"{self._folder / FILE} is damaged ({error}), so the run cannot resume. "
                "Restore the file from a copy, or start afresh in another folder with --out."
            ) from None


def cannot_write(folder: Path | None, reason: str) -> RunError:
    return RunError(
        f"Cannot write to {folder or 'the disk'}: {reason}. Free some space or mend the permissions, "
        "then run the same command to resume."
    )


def _prepare(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        others = sorted(file.name for file in folder.iterdir() if file.suffix in _RESULT_SUFFIXES)
    except OSError as error:
        raise StudyError(
            f"{folder} cannot be the run folder: {error.strerror}. Choose another with --out."
        ) from None
    if others and not (folder / FILE).exists():
        raise StudyError(
            f"{folder} already holds {others[0]}, and no checkpoint. Nothing was touched. "
            "Choose a new folder with --out."
        )


def _differences(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    return [key for key in new | old if old.get(key) != new.get(key)]


def _checksum(start: int, stop: int, blob: bytes) -> int:
    return zlib.crc32(blob, zlib.crc32(f"{start}:{stop}".encode()))


def _encode(outcome: Outcome) -> bytes:
    """Write a line of JSON, then the arrays' bytes, all compressed if a sample shows that to be worth it."""
    layout = [(name, array.dtype.str, array.shape) for name, array in outcome.arrays.items()]
    header = json.dumps([layout, outcome.failures, outcome.examples]).encode()
    blob = b"".join([header, b"\n", *(array.tobytes() for array in outcome.arrays.values())])
    sample = blob[len(blob) // 2 :][:_SAMPLE_BYTES]
    worth_it = len(sample) == _SAMPLE_BYTES and len(zlib.compress(sample, 1)) < 0.7 * _SAMPLE_BYTES
    return _COMPRESSED + zlib.compress(blob, 1) if worth_it else blob


def _decode(start: int, stop: int, blob: bytes) -> Outcome:
    blob = zlib.decompress(blob[1:]) if blob.startswith(_COMPRESSED) else blob
    offset = blob.index(b"\n") + 1
    layout, failures, examples = json.loads(blob[:offset])
    outcome = Outcome(start, stop, failures=[(row, cause) for row, cause in failures])
    outcome.examples = {cause: (row, message) for cause, (row, message) in examples.items()}
    for name, dtype, shape in layout:
        # frombuffer refuses arrays of objects, so no entry can hold code.
        array = np.frombuffer(blob, dtype, int(np.prod(shape)), offset)
        outcome.arrays[name] = array.reshape(shape).copy()
        offset += array.nbytes
    return outcome
