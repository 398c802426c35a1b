"""Draws of the physical process itself: positions, computation times and attempts.

Nothing here uses a PMF, so that the two can check each other.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from planner._frames import Floats
from planner._network import Cell, Path, Retries, Span


class Journeys(NamedTuple):
    """What happened on one path, in milliseconds from each event. Infinite means never."""

    reached_ms: list[Floats]
    """When the news reached each node: the first sensor, then the one behind each hop."""
    arrival_ms: Floats


def sample(cell: Cell, paths: Sequence[Path], events: int, rng: Generator) -> list[Journeys]:
    """Place events in the cell and follow every path. The paths share each event's position."""
    places = _points(cell, events, rng)
    return [_follow(path, cell, places, rng) for path in paths]


def _follow(path: Path, cell: Cell, places: NDArray[np.complex128], rng: Generator) -> Journeys:
    events = places.size

    def after_computing(start_ms: Floats, compute_ms: Span) -> Floats:
        """The first frame's edge at which a sensor is ready to send."""
        frames = (start_ms + rng.uniform(*compute_ms, events)) / cell.frame_ms
        return np.ceil(frames.round(9)) * cell.frame_ms

    def sending_ms(link: Retries) -> Floats:
        attempts = rng.geometric(1 - link.failure, events)
        return np.where(attempts <= link.attempts, attempts * cell.frame_ms, np.inf)

    sensors = 0 if path.direct else _points(cell, events, rng)
    reached = [1000 * np.abs(places - sensors) / path.signal_speed]
    if path.direct:
        return Journeys(reached, reached[0] + path.backhaul_ms)
    time = after_computing(reached[0], path.compute_ms)
    for hop in path.hops:
        reached.append(time + sending_ms(hop))
        time = after_computing(reached[-1], hop.compute_ms)
    for link in filter(None, (path.request, path.packet)):
        time = time + sending_ms(link)
    return Journeys(reached, time + path.backhaul_ms)


def _points(cell: Cell, count: int, rng: Generator) -> NDArray[np.complex128]:
    """Uniform over the disc, as x + iy. The area within r grows as r², hence the root."""
    distances = cell.radius_m * np.sqrt(rng.random(count))
    return np.asarray(distances * np.exp(2j * np.pi * rng.random(count)))
