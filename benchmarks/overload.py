"""Offer the gateway twice what it can take, watch its memory, and see it recover.

Capacity is measured first, as the messages that it bundles in a CPU second when flat out. Past
that, the backlog is the broker's: it queues `QUEUE` messages for the gateway and discards the rest.

Each message carries a small point cloud. With bare stamps Mosquitto gives out before the gateway
does, and the run would measure the broker.
"""

import argparse
import sys
import tempfile
import time
from bisect import bisect_right
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import msgspec
import psutil

from benchmarks._traffic import LONG_HORIZON, SECOND, Probe, cpu_seconds, gateway, readings
from benchmarks.workload import HORIZON, MS
from tests.brokers import Mosquitto, TwiRun

SENSORS = 3
CLOUD = msgspec.Raw(msgspec.msgpack.encode([[n % 100, n % 7, n % 31] for n in range(400)]))
NORMAL_RATE = 300
QUEUE = 10_000
REPORTS = 10
FLAT = 1.05
"""How far the peak of the last third may lie above that of the middle third."""
RECOVERY_SECONDS = 120


def measure_capacity(folder: Path) -> float:
    traffic = readings(SENSORS, NORMAL_RATE, 30)
    with (
        Mosquitto(folder) as broker,
        gateway(folder, broker.url, SENSORS, LONG_HORIZON) as run,
        Probe(broker.port) as probe,
    ):
        cpu = cpu_seconds(run.process.pid)
        probe.send(traffic, time.time_ns() - traffic[-1].send_at, CLOUD)
        while len(probe.heard) < len(traffic) // SENSORS:
            probe.await_more()
        return len(traffic) / (cpu_seconds(run.process.pid) - cpu)


def offer(probe: Probe, rate: int) -> Iterator[None]:
    """Publish at `rate` for ever, and yield after each second's worth."""
    traffic = readings(SENSORS, rate, 1)
    times = [reading.send_at for reading in traffic]
    epoch = time.time_ns()
    while True:
        sent = 0
        while sent < len(traffic):
            probe.listen_until(time.time_ns() + MS)
            due = bisect_right(times, time.time_ns() - epoch)
            probe.send(traffic[sent:due], epoch, CLOUD)
            sent = max(sent, due)
        yield
        # A publisher that has fallen behind starts afresh, so any lateness is the gateway's.
        epoch = max(epoch + SECOND, time.time_ns() - 10 * MS)


def overload(run: TwiRun, port: int, rate: int, seconds: int) -> tuple[float, list[float]]:
    """Return the rate that the broker accepted, and the gateway's memory each second, in MiB."""
    process, memory = psutil.Process(run.process.pid), []
    print(f"{'second':>6}{'accepted':>13}{'gated':>13}{'delivered':>13}{'lag, s':>8}{'MiB':>7}")
    with Probe(port, listen=False) as probe:
        started_at, report_at = time.monotonic(), seconds / REPORTS
        for _ in offer(probe, rate):
            elapsed = time.monotonic() - started_at
            memory.append(process.memory_info().rss / 2**20)
            if elapsed >= report_at:
                report_at += seconds / REPORTS
                print(
                    f"{elapsed:6.0f}{probe.accepted:13,}{run.metric('twi_received_total'):13,.0f}"
                    f"{run.metric('twi_messages_total', outcome='delivered'):13,.0f}"
                    f"{run.metric('twi_lag_seconds'):8.1f}{memory[-1]:7.1f}",
                    flush=True,
                )
            if elapsed >= seconds:
                break
        return probe.accepted / elapsed, memory


def recover(port: int) -> tuple[float, float] | None:
    """Under a normal load: the seconds until 95% is bundled again, and the median age then."""
    with Probe(port) as probe:
        started_at = time.monotonic()
        for _ in offer(probe, NORMAL_RATE):
            elapsed = time.monotonic() - started_at
            bundles = [msgspec.msgpack.decode(payload) for _, payload in probe.heard]
            ages = [message["age"] for bundle in bundles for message in bundle["messages"]]
            probe.heard.clear()
            if len(ages) >= 0.95 * NORMAL_RATE:
                return elapsed, median(ages) / MS
            if elapsed > RECOVERY_SECONDS:
                break
    return None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=600)
    seconds = max(parser.parse_args().seconds, REPORTS)
    settings = f"set_tcp_nodelay true\nmax_queued_messages {QUEUE}"
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder), settings) as broker:
        capacity = median(measure_capacity(Path(folder)) for _ in range(3))
        print(f"capacity: {capacity:,.0f} messages a second\n")
        with gateway(broker.folder, broker.url, SENSORS, HORIZON) as run:
            # A little more, as the publisher loses time whenever it has to wait for a core.
            rate, memory = overload(run, broker.port, round(2.2 * capacity), seconds)
            recovery = recover(broker.port)
            reconnects = run.metric("twi_reconnects_total")
    third = max(1, len(memory) // 3)
    middle, last = max(memory[-2 * third : -third]), max(memory[-third:])
    print(f"\nload: {rate:,.0f} messages a second, {rate / capacity:.2f}× capacity")
    print(f"peak memory: {middle:.1f} MiB in the middle third, {last:.1f} MiB in the last")
    print(f"connections lost: {reconnects:.0f}")
    if recovery:
        print(f"recovered within {recovery[0]:.0f} s, to a median age of {recovery[1]:.1f} ms")
    complaints = {
        "the load stayed under twice the capacity: use a quieter machine": rate < 2 * capacity,
        "memory grew": last > FLAT * middle,
        f"it did not recover in {RECOVERY_SECONDS} s": recovery is None,
    }
    sys.exit("; ".join(text for text, holds in complaints.items() if holds) or 0)


if __name__ == "__main__":
    main()
