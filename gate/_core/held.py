"""The gate's working state: held messages, open bundles, and the timers that end their wait."""

from collections.abc import Sequence
from heapq import heappop, heappush
from itertools import count
from typing import TYPE_CHECKING

from msgspec import Struct

from gate._core.records import Delivery
from gate._core.settings import Path

if TYPE_CHECKING:
    from gate._core.clocks import Chain

NEVER = 2**255
"""Later than any time and higher than any counter."""

Mark = tuple["Chain", int]
"""A position in a chain of messages."""


class Lane:
    """One path in one cell: its settings, unpacked for speed, and how much it holds."""

    __slots__ = ("bit", "bytes", "count", "lag", "many", "name", "node", "offset", "rank")

    def __init__(self, path: Path, rank: int) -> None:
        self.name = path.name
        self.node = path.node or path.name
        self.lag = path.lag
        self.offset = path.offset
        self.many = path.many
        self.rank = rank
        self.bit = 1 << rank
        self.count = 0
        self.bytes = 0


class Held(Struct, eq=False):
    """A message inside the gate. Its event happened in `[low, high]`."""

    delivery: Delivery
    lane: Lane
    key: tuple[int, int, int]
    """Stamp, path rank and content digest: an order that arrival has no part in."""
    low: int
    high: int
    latest: int
    """The latest that its event can have happened: the lesser of `high` and its arrival."""
    size: int
    bundle: "OpenBundle | None" = None
    gone: bool = False
    marks: Sequence[Mark] = ()
    """Where it stands in its node's counters and its path's hybrid clock."""
    needs: Sequence[Mark] = ()
    """Everything up to these positions is its precursor."""


class OpenBundle(Struct, eq=False):
    """A bundle that has not left. `low`, `high` and `latest` are its members' tightest bounds."""

    members: list[Held]
    paths: int
    """The members' `Lane.bit`s."""
    low: int
    high: int
    latest: int
    event: str | int | None
    filed_at: int
    """Its first member's `high`, which never changes and so can index it."""
    timed: int = NEVER
    """The earliest event time for which a timer is set."""
    waiting: bool = False
    """Ready to leave as soon as its precursors have."""

    def add(self, held: Held) -> None:
        self.members.append(held)
        self.paths |= held.lane.bit
        if held.low > self.low:
            self.low = held.low
        if held.high < self.high:
            self.high = held.high
        if held.latest < self.latest:
            self.latest = held.latest
        if self.event is None:
            self.event = held.delivery.event


def open_bundle(held: Held) -> OpenBundle:
    return OpenBundle(
        [held], held.lane.bit, held.low, held.high, held.latest, held.delivery.event, held.high
    )


def bundle_of(members: Sequence[Held]) -> OpenBundle:
    bundle = open_bundle(members[0])
    for held in members[1:]:
        bundle.add(held)
    return bundle


class Timers:
    """Held messages by event time. A timer is due one horizon later, whatever that is by then.

    Nothing is cancelled: the timer of a message that has gone is skipped.
    """

    def __init__(self) -> None:
        self.heap: list[tuple[int, tuple[int, int, int], int, Held, str]] = []
        self._serial = count()

    def set(self, event_time: int, held: Held, cell: str) -> None:
        heappush(self.heap, (event_time, held.key, next(self._serial), held, cell))

    def earliest(self) -> int:
        """The least event time still waited on, or NEVER."""
        heap = self.heap
        while heap and heap[0][3].gone:
            heappop(heap)
        return heap[0][0] if heap else NEVER

    def pop(self) -> tuple[Held, str]:
        return heappop(self.heap)[3:]
