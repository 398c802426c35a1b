"""Random sensor networks with a known truth: loss, duplicates, skew, reordering, lag and ids."""

import random

from hypothesis import strategies as st

from gate import Gate, Message, Path, Settings

MS = 10**6
START = 1_800_000_000_000 * MS


@st.composite
def worlds(draw, *, plain=False, **fixed):
    """Settings and a trace of (arrival, message). `plain` leaves out every option."""

    def option(*values):
        return values[0] if plain else draw(st.sampled_from(values))

    names = "abcd"[: draw(st.integers(1, 4))]
    anchor = option(None, None, "a")
    paths = [
        Path(
            name,
            node=draw(st.sampled_from([name, name, "a"])),
            lag=option((0, 0), (0, 0), (0, 40 * MS), (5 * MS, 15 * MS)),
            required=name == "a" or option(True, True, False),
            many=bool(anchor) and name == "c",
        )
        for name in names
    ]
    choices = {
        "horizon": draw(st.sampled_from([30, 100])) * MS,
        "window": draw(st.sampled_from([0, 5, 20])) * MS,
        "release": option("complete", "complete", "deadline"),
        "proxy": option("best", "best", "conservative"),
        "clock_error": option(0, 3 * MS),
        "quorum": option(None, None, min(2, len(names))),
        "anchor": anchor,
    }
    settings = Settings(paths=paths, **choices | fixed)
    trace = observe(
        random.Random(draw(st.integers(0, 2**32))),
        paths,
        events=draw(st.integers(1, 25)),
        delay=draw(st.sampled_from([1, 15, 50])),
        loss=draw(st.sampled_from([0, 0.2])),
        skews=draw(st.sampled_from([[0], [0, -8, 12], [0, 0, -25, 1020]])),
        clocked=draw(st.sampled_from([True, True, False])),
        ids=option(0, 0, 1, 0.5),
        hybrid=option(False, False, True),
    )
    return settings, trace


def observe(rng, paths, *, events, delay, loss, skews, clocked, ids, hybrid):
    """Nodes observe events in true time order, and now and then hear from each other."""
    observations, time = [], 0
    for event in range(events):
        time += rng.choice([1, 4, 10, 60])
        for path in paths:
            lag = rng.randint(path.lag[0] // MS, path.lag[1] // MS)
            observations.append((time + lag + rng.choice([0, 0, 3]), event, path))
    observations.sort(key=lambda observation: observation[0])

    clocks = {path.node: {} for path in paths}
    skew = {node: rng.choice(skews) for node in clocks}
    trace = []
    for serial, (time, event, path) in enumerate(observations):
        clock = clocks[path.node]
        if rng.random() < 0.4:
            for node, counter in rng.choice(list(clocks.values())).copy().items():
                clock[node] = max(clock.get(node, 0), counter)
        clock[path.node] = clock.get(path.node, 0) + 1
        message = Message(
            path=path.name,
            node=path.node,
            ts=START + (time + skew[path.node]) * MS,
            vc=dict(clock) if clocked else None,
            event=event if rng.random() < ids else None,
            hlc=(START + time * MS, serial) if hybrid else None,
            data=serial,
        )
        for _ in range(0 if rng.random() < loss else rng.choice([1] * 9 + [2])):
            trace.append((START + (time + int(rng.expovariate(1 / delay))) * MS, message))
    return sorted(trace, key=lambda entry: entry[0])


def run(settings, trace):
    gate = Gate(settings)
    return [out for arrival, m in trace for out in gate.offer(m, arrival)] + gate.drain()
