"""`twi run` beside a plain aiomqtt relay, on one Mosquitto at QoS 1.

Two runs, for each number of sensors. The two subjects take turns, and each figure is the median
of the rounds.

- *Paced*: 1,000 messages a second with 5% loss. Latency runs from sending the last message of a
  set to receiving its bundle, and lateness from the deadline to receiving an incomplete bundle.
  So both include the broker.
- *Flat out*: a backlog with no loss, under a horizon long enough that none of it goes stale.
"""

import re
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from statistics import median, quantiles
from typing import Any

import msgspec
import psutil

from benchmarks._traffic import LONG_HORIZON, Probe, Reading, cpu_seconds, gateway, readings
from benchmarks.workload import HORIZON, MS
from tests.brokers import Mosquitto

ROUNDS = 3
RATE = 1_000
PACED_SECONDS = 3.5
BACKLOG = 14_400

Subject = Callable[[Mosquitto, int, int], AbstractContextManager[int]]
"""Given the broker, the number of sensors and the horizon, it runs and yields its process id."""


@contextmanager
def twi(broker: Mosquitto, sensors: int, horizon: int) -> Iterator[int]:
    with gateway(broker.folder, broker.url, sensors, horizon) as run:
        yield run.process.pid
        run.stop()
    # A clean session under its name ends the gateway's, which would collect the relay's traffic.
    with Probe(broker.port, listen=False, name=re.findall(r"client=(\S+)", run.log)[0]):
        pass


@contextmanager
def relay(broker: Mosquitto, sensors: int, _horizon: int) -> Iterator[int]:
    command = [sys.executable, "-m", "benchmarks._relay", str(broker.port), str(sensors)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout and process.stdout.readline(), "the relay did not start"
            yield process.pid
        finally:
            process.kill()


def paced(subject: Subject, broker: Mosquitto, sensors: int) -> dict[str, float]:
    traffic = readings(sensors, RATE, PACED_SECONDS, loss=0.05)
    sent_at = {}
    with subject(broker, sensors, HORIZON) as pid, Probe(broker.port) as probe:
        cpu, epoch = cpu_seconds(pid), time.time_ns()
        for reading in traffic:
            probe.listen_until(epoch + reading.send_at)
            sent_at[reading.event] = time.time_ns()
            probe.send([reading], epoch)
        probe.listen_until(time.time_ns() + 4 * HORIZON)
        cpu = cpu_seconds(pid) - cpu

    latencies, lateness, formed = [], [], set()
    for heard_at, bundle in _bundles(probe):
        if bundle["complete"]:
            formed.add(event := bundle["messages"][0]["data"])
            latencies.append((heard_at - sent_at[event]) / MS)
        else:
            lateness.append((heard_at - bundle["event_time"] - HORIZON) / MS)
    whole = _whole_sets(traffic, sensors)
    assert formed <= whole, "a set was formed that was never sent"
    figures = {"sets": len(formed) / len(whole), "paced": len(traffic) / cpu}
    for name, values in (("latency", latencies), ("lateness", lateness)):
        if values:
            percentiles = quantiles(values, n=100, method="inclusive")
            figures |= {f"{name} p50": percentiles[49], f"{name} p99": percentiles[98]}
    return figures


def flat_out(subject: Subject, broker: Mosquitto, sensors: int) -> float:
    """Messages per CPU second."""
    traffic = readings(sensors, RATE, BACKLOG / RATE)
    whole = _whole_sets(traffic, sensors)
    with subject(broker, sensors, LONG_HORIZON) as pid, Probe(broker.port) as probe:
        cpu = cpu_seconds(pid)
        probe.send(traffic, time.time_ns() - traffic[-1].send_at)
        while len(probe.heard) < len(whole):
            probe.await_more()
        cpu = cpu_seconds(pid) - cpu
    formed = {bundle["messages"][0]["data"] for _, bundle in _bundles(probe) if bundle["complete"]}
    assert formed == whole, "the sets differ from those sent"
    return len(traffic) / cpu


def _whole_sets(traffic: list[Reading], sensors: int) -> set[int]:
    sizes = Counter(reading.event for reading in traffic)
    return {event for event, size in sizes.items() if size == sensors}


def _bundles(probe: Probe) -> Iterator[tuple[int, Any]]:
    for heard_at, payload in probe.heard:
        bundle = msgspec.msgpack.decode(payload)
        assert len({message["data"] for message in bundle["messages"]}) == 1, "events were mixed"
        yield heard_at, bundle


def compare(broker: Mosquitto, sensors: int) -> bool:
    """Print one table, and return whether every target was met."""
    rounds: dict[Subject, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for _ in range(ROUNDS):
        for subject in (twi, relay):
            rounds[subject]["flat out"].append(flat_out(subject, broker, sensors))
            for name, value in paced(subject, broker, sensors).items():
                rounds[subject][name].append(value)
    ours, theirs = ({k: median(v) for k, v in rounds[each].items()} for each in (twi, relay))

    def row(title: str, key: str, form: str, verdict: str = "", met: bool = True) -> bool:
        other = format(theirs[key], form) if key in theirs else "-"
        print(f"{title:38}{ours[key]:>9{form}}{other:>9}  {verdict}{'' if met else '  MISSED'}")
        return met

    def speed(title: str, key: str) -> bool:
        ratio = ours[key] / theirs[key]
        return row(title, key, ",.0f", f"{ratio:.2f}× (at least 1.2×)", ratio >= 1.2)

    extra = ours["latency p99"] - theirs["latency p99"]
    print(f"\n{f'{sensors} sensors':38}{'twi':>9}{'relay':>9}")
    return all(
        [
            speed("messages per CPU second, flat out", "flat out"),
            speed("messages per CPU second, paced", "paced"),
            row("whole sets formed, paced", "sets", ".1%"),
            row("latency p50, ms", "latency p50", ".2f"),
            row("latency p99, ms", "latency p99", ".2f", f"{extra:+.2f} (at most +1)", extra <= 1),
            row("deadline lateness p50, ms", "lateness p50", ".2f"),
            row(
                "deadline lateness p99, ms",
                "lateness p99",
                ".2f",
                "(at most 2)",
                ours["lateness p99"] <= 2,
            ),
        ]
    )


def main() -> None:
    psutil.cpu_times_percent()
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder)) as broker:
        met = [compare(broker, sensors) for sensors in (3, 8)]
    stolen = getattr(psutil.cpu_times_percent(), "steal", 0)
    print(f"\nThe host withheld {stolen:.1f}% of the CPU time, which shows in the p99s.")
    print("Every target was met." if all(met) else "\nA target was missed.")


if __name__ == "__main__":
    main()
