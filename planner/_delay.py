"""The delay of one path, from the event to the gateway, given that nothing is dropped."""

import math
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from planner import _frames
from planner._frames import Floats, Frames
from planner._network import Cell, Hop, Path

# A tenth of a nanosecond: a horizon on a frame's edge includes that frame, despite rounding.
_EDGE_MS = 1e-7


class Stage(NamedTuple):
    """One step of a path. The stages are independent, so their moments add."""

    name: str
    mean_ms: float
    variance_ms2: float
    drop: float = 0.0
    pmf: Floats | None = None
    """By number of frames; None for a stage that is not rounded to frames."""


class Delay:
    """T = ⌈sensing⌉ + Σ ⌈hop⌉ + request + packet + backhaul; on a direct path, R / v + backhaul."""

    def __init__(self, path: Path, cell: Cell) -> None:
        self.path = path
        self.cell = cell
        self.stages = _direct_stages(path, cell) if path.direct else _sensor_stages(path, cell)
        if path.backhaul_ms:
            self.stages.append(Stage("backhaul", path.backhaul_ms, 0.0))
        self.mean_ms = sum(stage.mean_ms for stage in self.stages)
        self.variance_ms2 = sum(stage.variance_ms2 for stage in self.stages)
        # p = 1 − Π (1 − stage's drop), in a form that keeps a drop of 1e-20.
        self.drop = abs(math.expm1(sum(math.log1p(-stage.drop) for stage in self.stages)))

    @property
    def costliest(self) -> Stage:
        """The stage that takes longest on average."""
        return max(self.stages, key=lambda stage: stage.mean_ms)

    @cached_property
    def pmf(self) -> Floats:
        """The chance of each number of frames, before the backhaul. A direct path takes none."""
        framed = [stage.pmf for stage in self.stages if stage.pmf is not None]
        return reduce(_frames.convolve, framed or [np.ones(1)])

    @cached_property
    def _tail(self) -> Floats:
        """P(N > n), summed from the far end so that small chances keep their digits."""
        return np.append(np.minimum(np.cumsum(self.pmf[:0:-1])[::-1], 1.0), 0.0)

    def miss(self, horizon_ms: float) -> float:
        """The chance that the message is dropped, or arrives after the horizon."""
        allowed_ms = horizon_ms - self.path.backhaul_ms
        if allowed_ms < 0:
            return 1.0
        if self.path.direct:
            return 1 - min(allowed_ms / self.path.longest_lag_ms(self.cell), 1.0) ** 2
        frames = min((allowed_ms + _EDGE_MS) / self.cell.frame_ms, self._tail.size - 1)
        late: float = self._tail.item(int(frames))
        return self.drop + (1 - self.drop) * late


def longest_ms(path: Path, cell: Cell) -> float:
    """A bound on the delay, found without building a PMF."""
    total = path.longest_lag_ms(cell) + path.backhaul_ms
    if path.direct:
        return total
    computes = [path.compute_ms, *(hop.compute_ms for hop in path.hops)]
    frames = len(computes) + sum(map(_frames.likely_attempts, path.links.values()))
    return total + sum(high for _, high in computes) + frames * cell.frame_ms


def _direct_stages(path: Path, cell: Cell) -> list[Stage]:
    # The distance has the density 2r / D², so the mean is 2D / 3v and the variance D² / 18v².
    lag = path.longest_lag_ms(cell)
    return [Stage("propagation", 2 * lag / 3, lag**2 / 18)]


def _sensor_stages(path: Path, cell: Cell) -> list[Stage]:
    frame = cell.frame_ms

    def stage(name: str, frames: Frames, drop: float = 0.0) -> Stage:
        return Stage(name, frames.mean * frame, frames.variance * frame**2, drop, frames.pmf)

    lag = path.longest_lag_ms(cell)
    stages = [stage("sensing", _frames.sensing(lag, tuple(path.compute_ms), frame))]
    for name, link in path.links.items():
        frames = _frames.attempts(link)
        if isinstance(link, Hop):  # N_2 = ⌈a + C / T_f⌉ = a + ⌈C / T_f⌉
            frames = _frames.add(frames, _frames.computing(tuple(link.compute_ms), frame))
        stages.append(stage(name, frames, link.drop))
    return stages
