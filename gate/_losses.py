"""Counts the messages that never came, from the holes in a node's counter."""

from collections import deque

# A wider hole is a counter that jumped, not that many losses.
_WIDEST_HOLE = 100_000
_MOST_HOLES = 1024


class LossCounter:
    """Follows one node's counter through reordering, restarts and wraps.

    A hole becomes a loss once it has stayed open for `patience` nanoseconds, so `lost` never goes
    down. Counters before the first one seen are not losses: the listener may have joined late.
    """

    __slots__ = ("_holes", "_patience", "_top", "_top_ts", "lost")

    def __init__(self, patience: int) -> None:
        self.lost = 0
        self._patience = patience
        self._top: int | None = None
        self._top_ts = 0
        self._holes: deque[tuple[int, int, int, int]] = deque()
        """First and last counter, the `ts` of the message after them, and when that came."""

    @property
    def outstanding(self) -> int:
        """Messages that are missing so far, but may still come."""
        return sum(last - first + 1 for first, last, _, _ in self._holes)

    def observe(self, counter: int, ts: int, now: int) -> int:
        """Note one message. Return how many have newly turned out to be lost."""
        top, holes = self._top, self._holes
        if top is not None and ts <= self._top_ts and self._fill(counter, ts):
            pass
        elif top is None or ts >= self._top_ts or counter == top + 1:
            if top is not None and 1 < counter - top <= _WIDEST_HOLE:
                holes.append((top + 1, counter - 1, ts, now))
            if top is None or counter > top or ts > self._top_ts:
                self._top, self._top_ts = counter, ts
        newly = 0
        while holes and (now - holes[0][3] > self._patience or len(holes) > _MOST_HOLES):
            first, last, _, _ = holes.popleft()
            newly += last - first + 1
        self.lost += newly
        return newly

    def _fill(self, counter: int, ts: int) -> bool:
        holes = self._holes
        for back, (first, last, before_ts, since) in enumerate(reversed(holes), 1):
            if first <= counter <= last and ts <= before_ts:
                at = len(holes) - back
                del holes[at]
                for start, stop in ((counter + 1, last), (first, counter - 1)):
                    if start <= stop:
                        holes.insert(at, (start, stop, before_ts, since))
                return True
        return False
