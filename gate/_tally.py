"""Counts outcomes by cell and path, in bounded memory. Replay and the live metrics both read it."""

from bisect import bisect_left
from collections.abc import Sequence

from gate._core.held import NEVER
from gate._core.records import REASONS, Bundle, Delivery, Drop, Outcome, Reason
from gate._core.settings import Settings
from gate._durations import HOUR, MS, SECOND
from gate._losses import LossCounter

UNKNOWN_PATH = "(unknown)"
"""The label of every path that the site does not name."""
OTHER_CELLS = "(other)"
"""The label of every cell past `Limits.label_values`."""

FINE_EDGES = (0, *(round(1000 * 1.01**step) for step in range(3400)))
"""Age edges 1% apart, from a microsecond to over a decade: for percentiles."""

_HORIZON_PERCENTS = (2, 5, 10, 20, 35, 50, 65, 80, 90, 100, 110, 125, 150, 200, 400, 1000)
_OFFSET_PERIOD = 30 * SECOND
_OFFSET_SAMPLES = 8
_MOST_NODES = 100_000


class PathTally:
    """One path in one cell."""

    def __init__(self, edges: Sequence[int]) -> None:
        self.delivered = 0
        self.dropped: dict[Reason, int] = dict.fromkeys(REASONS, 0)
        self.missing = 0
        """Bundles that left without it."""
        self.lost = 0
        """Messages that never came, going by the holes in its counter."""
        self.gaps = 0
        self.last_arrival: int | None = None
        self.reset_ages(edges)
        self._least_delay = self._least_delay_before = NEVER
        self._period_ends_at = self._period_samples = 0

    @property
    def received(self) -> int:
        return self.delivered + sum(self.dropped.values())

    @property
    def clock_offset(self) -> int | None:
        """How far the sensor's clock seems ahead: the greatest `ts` - arrival of late.

        One way, offset cannot be told from delay: a true clock reads as minus the least delay.
        """
        least = min(self._least_delay, self._least_delay_before)
        return None if least == NEVER else -least

    def reset_ages(self, edges: Sequence[int]) -> None:
        self.edges = edges
        self.ages = [0] * (len(edges) + 1)
        """`ages[i]` counts those in `(edges[i - 1], edges[i]]`, late ones included."""
        self.age_sum = 0

    def note_timing(self, age: int, ts: int, arrival: int) -> None:
        self.ages[bisect_left(self.edges, age)] += 1
        if age > 0:
            self.age_sum += age
        self.last_arrival = arrival
        self._period_samples += 1
        if self._period_samples > _OFFSET_SAMPLES and not (
            self._period_ends_at - 2 * _OFFSET_PERIOD < arrival < self._period_ends_at
        ):
            self._least_delay_before, self._least_delay = self._least_delay, NEVER
            self._period_ends_at, self._period_samples = arrival + _OFFSET_PERIOD, 1
        if arrival - ts < self._least_delay:
            self._least_delay = arrival - ts


class CellTally:
    def __init__(self, settings: Settings, edges: Sequence[int]) -> None:
        self.paths = {path.name: PathTally(edges) for path in settings.paths}
        self.complete = 0
        self.incomplete = 0
        self.causal_waits = 0
        """Complete bundles that were kept back for a precursor; `causal_wait` is the total time."""
        self.causal_wait = 0
        self.seen_at = 0


class Tally:
    """Feed it every outcome. `edges` are the age histogram's, by default around the horizon."""

    def __init__(self, settings: Settings, *, edges: Sequence[int] | None = None) -> None:
        self.cells: dict[str, CellTally] = {}
        self._fixed_edges = edges
        self._losses: dict[tuple[str, str | None], tuple[LossCounter, PathTally]] = {}
        self.reconfigure(settings)

    def reconfigure(self, settings: Settings) -> None:
        """Adopt new settings. A new horizon moves the age edges, so the histograms start again."""
        self.settings = settings
        self._edges = self._fixed_edges or [settings.horizon * p // 100 for p in _HORIZON_PERCENTS]
        self._patience = max(5 * settings.horizon, 10_000 * MS)
        self._leaves_on_arrival = settings.release == "complete" and settings.anchor is None
        for cell in self.cells.values():
            cell.paths = CellTally(settings, self._edges).paths | cell.paths
            for path in cell.paths.values():
                if path.edges != self._edges:
                    path.reset_ages(self._edges)

    def add(self, outcome: Outcome) -> None:
        if isinstance(outcome, Bundle):
            self._add_bundle(outcome)
        else:
            self._add_drop(outcome)

    def finish(self) -> None:
        """At the end of a trace, count as lost what is still outstanding."""
        for counter, path in self._losses.values():
            path.lost += counter.outstanding
        self._losses.clear()

    def _add_bundle(self, bundle: Bundle) -> None:
        cell = self._cell(bundle.cell, bundle.released_at)
        last_arrival = -NEVER
        for message in bundle.messages:
            path = cell.paths.get(message.path) or self._unknown_path(cell)
            path.delivered += 1
            path.gaps += message.gap
            path.note_timing(message.age, message.ts, message.arrival)
            if message.vc:
                self._follow_counter(bundle.cell, path, message, message.ts)
            if message.arrival > last_arrival:
                last_arrival = message.arrival
        if not bundle.complete:
            cell.incomplete += 1
            for name in bundle.missing:
                (cell.paths.get(name) or self._unknown_path(cell)).missing += 1
            return
        cell.complete += 1
        if self._leaves_on_arrival and bundle.released_at > last_arrival:
            cell.causal_waits += 1
            cell.causal_wait += bundle.released_at - last_arrival

    def _add_drop(self, drop: Drop) -> None:
        cell = self._cell(drop.cell, drop.arrival)
        known = cell.paths.get(drop.path or "")
        path = known or self._unknown_path(cell)
        path.dropped[drop.reason] += 1
        if known and drop.ts is not None and drop.reason != "duplicate":
            stamp = drop.ts if drop.origin is None else drop.origin
            path.note_timing(drop.arrival - stamp, drop.ts, drop.arrival)
            if drop.vc:
                # One stamp from the future must not make all after it look like stragglers.
                ts = drop.arrival if drop.reason == "future" else drop.ts
                self._follow_counter(drop.cell, path, drop, ts)

    def _follow_counter(
        self, cell: str, path: PathTally, message: Delivery | Drop, ts: int
    ) -> None:
        if not message.vc or (counter := message.vc.get(message.node or "")) is None:
            return
        key = (cell, message.node)
        if key not in self._losses:
            if len(self._losses) >= _MOST_NODES:
                del self._losses[next(iter(self._losses))]
            self._losses[key] = (LossCounter(self._patience), path)
        path.lost += self._losses[key][0].observe(counter, ts, message.arrival)

    def _unknown_path(self, cell: CellTally) -> PathTally:
        if UNKNOWN_PATH not in cell.paths:
            cell.paths[UNKNOWN_PATH] = PathTally(self._edges)
        return cell.paths[UNKNOWN_PATH]

    def _cell(self, name: str, now: int) -> CellTally:
        cell = self.cells.get(name)
        if cell is None:
            if len(self.cells) >= self.settings.limits.label_values:
                name = OTHER_CELLS
            cell = self.cells.get(name) or CellTally(self.settings, self._edges)
            self.cells[name] = cell
        cell.seen_at = now
        return cell

    def forget_idle_cells(self, now: int) -> None:
        """Free the labels of cells that have been silent for a day, long after any alert."""
        for name, cell in list(self.cells.items()):
            if now - cell.seen_at > 24 * HOUR:
                del self.cells[name]
