"""Notices when the broker's queue for this client has overflowed.

With `max_queued_messages` packets waiting for a client's socket, Mosquitto leaves further ones
unsent but still counts them as in flight. They come only on the next connection. Until then they
use up the in-flight window and slow every acknowledgement, so one overload would last for ever.

The sign is a jump in the packet identifiers after a backlog. A broker that does not number its
packets in sequence gives it too, and costs one needless reconnection for each backlog.
"""

import time
from collections.abc import Callable

from gate._live.broker import MAX_INFLIGHT
from gate._live.packets import Packet

# Well below Mosquitto's default queue of 1,000, so no backlog that fills it goes unseen.
_LOOK_EVERY = 256
# Messages that the broker discarded leave jumps as well, so each connection must get some way.
_PATIENCE_SECONDS = 2


class OverflowWatch:
    def __init__(self, is_behind: Callable[[], bool]) -> None:
        self._is_behind = is_behind
        self._count = 0
        self._last = 0
        self._was_behind = False
        self._jumped_at: float | None = None

    def should_reconnect(self, batch: list[Packet]) -> bool:
        """Take note of a batch. After a jump, wait a little for the backlog to clear."""
        for _, _, _, identifier in batch:
            if identifier:
                if self._was_behind and identifier != self._last % MAX_INFLIGHT + 1:
                    self._jumped_at = self._jumped_at or time.monotonic()
                self._last = identifier
        self._count += len(batch)
        if self._count >= _LOOK_EVERY and not self._was_behind:
            self._count, self._was_behind = 0, self._is_behind()
        if self._jumped_at is None:
            return False
        return time.monotonic() - self._jumped_at > _PATIENCE_SECONDS or not self._is_behind()
