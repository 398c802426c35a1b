"""Plans from the paper's delay model."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from planner._cantelli import Moments
from planner._delay import Delay, longest_ms
from planner._errors import Infeasible, PlanError, TooLarge, require
from planner._network import Cell, Path
from planner._plan import LONGEST_MS, NS_PER_MS, Method, Planner

# At these limits, planning peaks at a few hundred megabytes.
MOST_FRAMES_PER_PATH = 2_000_000
MOST_FRAMES = 20_000_000


class Model(Planner):
    """The delays of a cell's paths. Its exact method works on their convolved PMFs."""

    def __init__(self, cell: Cell, paths: Iterable[Path]) -> None:
        self.cell = cell
        self.paths = tuple(paths)
        require(bool(self.paths), "a model needs at least one path")
        [(name, count)] = Counter(path.name for path in self.paths).most_common(1)
        require(count == 1, f"{count} paths are named {name!r}")
        self.longest_ms = self._check_size()
        """No message that is delivered takes longer."""
        self.delays = {path.name: Delay(path, cell) for path in self.paths}
        rows = [(delay.mean_ms, delay.variance_ms2, delay.drop) for delay in self.delays.values()]
        super().__init__(list(self.delays), Moments(*np.array(rows).T))

    def misses(self, horizon_ms: float) -> dict[str, float]:
        """Each path's true chance, under the model, of being dropped or late."""
        return {name: delay.miss(horizon_ms) for name, delay in self.delays.items()}

    def largest_radius_m(
        self, horizon_ms: float, epsilon: float, method: Method = "cantelli"
    ) -> float:
        """How large the cell may be for this horizon and target, to about six digits."""

        def needs_ms(radius_m: float) -> float:
            cell = replace(self.cell, radius_m=radius_m)
            return Model(cell, self.paths).plan(epsilon, method).horizon_ms

        low = 1e-3
        if (least_ms := needs_ms(low)) > horizon_ms:
            raise Infeasible(
                f"no cell is small enough for {horizon_ms:g} ms: "
                f"with no distance to cover, the {method} method still needs {least_ms:.1f} ms"
            )
        high = min(path.signal_speed for path in self.paths) * horizon_ms / 1000
        while needs_ms(high) <= horizon_ms:
            low, high = high, 2 * high
        while high > low * (1 + 1e-6):
            middle = math.sqrt(low * high)
            low, high = (middle, high) if needs_ms(middle) <= horizon_ms else (low, middle)
        return low

    def _exact_horizon(self, epsilon: float) -> float:
        def enough(nanoseconds: int) -> bool:
            return sum(self.misses(nanoseconds / NS_PER_MS).values()) <= epsilon

        # Searching whole nanoseconds lands on a frame's edge itself, not just beside it.
        candidates = range(math.ceil(self.longest_ms * NS_PER_MS))
        return bisect_left(candidates, True, key=enough) / NS_PER_MS

    def _check_size(self) -> float:
        """Refuse, before any PMF is built, what would not fit. Return the longest delay."""
        longest = total = 0.0
        for path in self.paths:
            delay_ms = longest_ms(path, self.cell)
            frames = 0 if path.direct else (delay_ms - path.backhaul_ms) / self.cell.frame_ms
            if frames > MOST_FRAMES_PER_PATH:
                raise TooLarge(
                    f"path {path.name!r} can take {frames:.3g} frames, and a PMF of over "
                    f"{MOST_FRAMES_PER_PATH:,} would not fit in memory: use a longer frame, or "
                    "check radius_m, signal_speed, compute and attempts"
                )
            if delay_ms > LONGEST_MS:
                raise PlanError(f"path {path.name!r} can take over a century: check its units")
            longest, total = max(longest, delay_ms), total + frames
        if total > MOST_FRAMES:
            raise TooLarge(
                f"the paths can take {total:.3g} frames in all, and PMFs of over "
                f"{MOST_FRAMES:,} would not fit in memory: use a longer frame"
            )
        return longest
