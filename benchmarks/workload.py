"""The traffic that every benchmark uses. Standard library only, so the peers can import it.

Sensors sample together at 100 Hz. A stamp has 0 to 2 ms of jitter, and a message takes 1 ms plus
an exponential time with a mean of 3 ms.
"""

import random
from typing import NamedTuple

MS = 10**6
START = 1_735_689_600_000 * MS
PERIOD = 10 * MS
WINDOW = 5 * MS
HORIZON = 50 * MS


class Sample(NamedTuple):
    arrival: int
    sensor: int
    ts: int
    event: int
    """Which of the events it tells of, from 0. The truth, kept from whatever is measured."""


def samples(sensors: int, events: int, loss: float = 0.0, seed: int = 1) -> list[Sample]:
    """The messages that arrive, in arrival order."""
    rng = random.Random(seed)
    arrived = []
    for event in range(events):
        for sensor in range(sensors):
            ts = START + event * PERIOD + rng.randrange(2 * MS)
            arrival = ts + MS + int(rng.expovariate(1 / (3 * MS)))
            if rng.random() >= loss:
                arrived.append(Sample(arrival, sensor, ts, event))
    return sorted(arrived)
