"""Entries on disk, so that a trace of any length is sorted and read again in flat memory."""

import heapq
import pickle
import sqlite3
from collections.abc import Iterable, Iterator
from operator import itemgetter

from msgspec.structs import asdict

from gate._core.records import Message, Refusal
from gate._errors import InputError
from gate._traces.entries import Control, Entry

_KINDS = (Message, Refusal, Control)


class Spool:
    """An unnamed SQLite database: it caches 2 MB, sorts on disk and is gone when closed.

    Only this process ever writes to it, so its pickles are safe to load.
    """

    def __init__(self) -> None:
        self._db = sqlite3.connect("", check_same_thread=False)
        self._db.executescript(
            """
            PRAGMA journal_mode = OFF;
            CREATE TABLE entry (file INTEGER, stretch INTEGER, arrival INTEGER, item BLOB);
            CREATE INDEX in_order ON entry (file, stretch, arrival);
            """
        )
        self._files = 0

    def add_file(self, entries: Iterable[Entry]) -> None:
        try:
            self._db.executemany("INSERT INTO entry VALUES (?, ?, ?, ?)", self._rows(entries))
        except sqlite3.OperationalError as error:
            raise InputError(
                f"the trace could not be sorted in the temporary folder ({error}): "
                "point TMPDIR at one with more room"
            ) from error
        self._files += 1

    def _rows(self, entries: Iterable[Entry]) -> Iterator[tuple[int, int, int, bytes]]:
        stretch = 0  # each control is a stretch of its own, so nothing is sorted across it
        for arrival, item in entries:
            step = isinstance(item, Control)
            # A struct with keyword-only fields pickles three times slower than its parts.
            parts = _KINDS.index(type(item)), asdict(item)
            yield self._files, stretch + step, arrival, pickle.dumps(parts)
            stretch += 2 * step

    def __iter__(self) -> Iterator[Entry]:
        """In arrival order; ties keep the order of the files, then of their rows."""
        return heapq.merge(*map(self._read, range(self._files)), key=itemgetter(0))

    def _read(self, file: int) -> Iterator[Entry]:
        query = "SELECT arrival, item FROM entry WHERE file = ? ORDER BY stretch, arrival, rowid"
        for arrival, parts in self._db.execute(query, (file,)):
            kind, values = pickle.loads(parts)
            yield Entry(arrival, _KINDS[kind](**values))

    def close(self) -> None:
        self._db.close()
