"""What a message costs when the held messages, the cells, the paths or the trace grow tenfold."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.contenders import cpu_seconds, gate
from benchmarks.workload import HORIZON, MS, WINDOW, samples

MESSAGES = 48_000
LEAST_EVENTS = 60  # for each cell, or the cost would be that of making cells
ROUNDS = 7
LOSS = 0.05
CASES = {
    "held: horizon 50 ms to 500 ms": [{}, {"horizon": 10 * HORIZON}],
    "held: horizon 500 ms to 5 s": [{"horizon": n * HORIZON} for n in (10, 100)],
    "held: the same, deadline release": [
        {"horizon": n * HORIZON, "release": "deadline"} for n in (10, 100)
    ],
    "cells: 1 to 10": [{}, {"cells": 10}],
    "cells: 10 to 100": [{"cells": 10}, {"cells": 100}],
    "cells: 100 to 1,000": [{"cells": 100}, {"cells": 1000}],
    "paths: 3 to 30": [{"sensors": 3}, {"sensors": 30}],
    "paths: 8 to 80": [{}, {"sensors": 80}],
    "paths: the same, deadline release": [{"sensors": n, "release": "deadline"} for n in (8, 80)],
}


def cost(sensors=8, cells=1, **options):
    """A function that measures the CPU seconds per message, with clocks three entries wide."""
    traffic = samples(sensors, max(MESSAGES // sensors // cells, LEAST_EVENTS), LOSS)
    run, _ = gate(traffic, sensors, 3, cells=cells, **options)
    return lambda: cpu_seconds(run) / len(traffic) / cells


def replay(trace):
    """The CPU seconds and peak memory of `twi replay`."""
    command = [sys.executable, "-m", "twi", "replay", trace, "--out", os.devnull, "--json"]
    command += ["--horizon", f"{HORIZON // MS}ms", "--window", f"{WINDOW // MS}ms"]
    # A child starts with its parent's peak, so a fresh and small interpreter stands between.
    measure = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "used = resource.getrusage(resource.RUSAGE_CHILDREN);"
        "print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)"
    )
    return list(
        map(float, subprocess.check_output([sys.executable, "-c", measure, *command]).split())
    )


def write_trace(file, events):
    with file.open("w") as lines:
        for s in samples(8, events, LOSS):
            path = f"s{s.sensor}"
            message = {"path": path, "ts": s.ts, "arrival": s.arrival, "vc": {path: s.event + 1}}
            print(json.dumps(message), file=lines)
    return file


def row(name, pairs, scale, unit):
    small, large = (statistics.median(side) * scale for side in zip(*pairs, strict=True))
    ratio = statistics.median(b / a for a, b in pairs)
    print(f"| {name} | {small:.1f} {unit} | {large:.1f} {unit} | {ratio:.2f}× |", flush=True)


def main():
    print("| Tenfold growth | Before | After | Ratio |\n|---|---|---|---|")
    for name, sizes in CASES.items():
        small, large = (cost(**size) for size in sizes)
        row(name, [(small(), large()) for _ in range(ROUNDS)], 1e6, "µs")
    with tempfile.TemporaryDirectory() as folder:
        short, long = (write_trace(Path(folder, f"{n}.jsonl"), n) for n in (10_000, 100_000))
        runs = [(replay(short), replay(long)) for _ in range(3)]
    row("replay of 76,000 to 760,000 messages: time", [(a[0], b[0]) for a, b in runs], 1, "s")
    row("the same: peak memory", [(a[1], b[1]) for a, b in runs], 1, "MiB")


if __name__ == "__main__":
    main()
