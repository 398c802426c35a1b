"""What goes into the gate and what comes out. Times are integer nanoseconds since the epoch."""

from typing import Any, Literal, get_args

from msgspec import Struct

DEFAULT_CELL = "default"

Reason = Literal[
    "stale",
    "future",
    "overtaken",
    "duplicate",
    "malformed",
    "unknown_path",
    "unmatched",
    "overflow",
]
REASONS: tuple[Reason, ...] = get_args(Reason)


class Message(Struct, frozen=True, kw_only=True, omit_defaults=True, gc=False):
    """One observation, as a sensor sent it."""

    path: str
    ts: int
    """When the signal entered the digital domain at this sensor."""
    cell: str = DEFAULT_CELL
    node: str | None = None
    """The sender, if it is not the path's own node."""
    vc: dict[str, int] | None = None
    origin: int | None = None
    """On a relayed or triggered message, the first sensor's `ts`."""
    event: str | int | None = None
    hlc: tuple[int, int] | None = None
    data: Any = None
    size: int = 0
    """Bytes on the wire, counted against `Limits.held_bytes`."""

    @property
    def stamp(self) -> int:
        return self.ts if self.origin is None else self.origin


class Refusal(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """A payload or trace row that never became a message. The gate turns it into a `Drop`."""

    reason: Reason = "malformed"
    detail: str
    cell: str = DEFAULT_CELL
    path: str | None = None
    data: Any = None


class Delivery(Struct, omit_defaults=True, gc=False):
    """A message inside a bundle. `ts` and `origin` include the path's `offset`."""

    path: str
    node: str
    ts: int
    arrival: int
    age: int
    """Arrival less stamp."""
    group: int
    """Deliveries with the same number have stamps within one window."""
    gap: bool
    """True if it left without a precursor that never came."""
    vc: dict[str, int] | None
    after: list[str]
    """The paths in this bundle whose messages happened before this one."""
    data: Any
    origin: int | None = None
    event: str | int | None = None
    hlc: tuple[int, int] | None = None

    @property
    def stamp(self) -> int:
        return self.arrival - self.age


class Bundle(Struct, gc=False):
    """The messages of one event, precursors first."""

    id: str
    """Derived from the cell and the messages, so a repeat after a crash has the same one."""
    cell: str
    event_time: int
    released_at: int
    complete: bool
    missing: list[str]
    """The required paths that it lacks."""
    reliability: dict[str, float]
    """The plan's 1 - ε_k by path; empty without a plan."""
    messages: list[Delivery]


class Drop(Struct, omit_defaults=True, gc=False):
    """A message that will not be delivered, and why. `path` and `ts` are None if unreadable."""

    reason: Reason
    detail: str
    cell: str
    path: str | None
    ts: int | None
    arrival: int
    data: Any
    node: str | None = None
    vc: dict[str, int] | None = None
    origin: int | None = None
    event: str | int | None = None
    hlc: tuple[int, int] | None = None

    @property
    def stamp(self) -> int | None:
        return self.ts if self.origin is None else self.origin


Outcome = Bundle | Drop
