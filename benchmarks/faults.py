"""Kill the gateway and restart its broker under load, then look for every message.

The publisher and the consumer are plain paho clients. A message counts as accepted when the broker
has acknowledged it, and as accounted for when it shows up in a bundle or a drop.
"""

import argparse
import random
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import msgpack

from benchmarks._traffic import SECOND, gateway, readings
from tests.brokers import TUNED, Client, Mosquitto, wait_for

SENSORS = 3
RATE = 1_000
LOSS = 0.1
# A kill finds hundreds of messages held, and a restart is quick enough to find some still fresh.
HORIZON = 2 * SECOND


@dataclass
class Account:
    accepted: int
    delivered: int
    dropped: Counter[str]
    """By reason, of the messages that no bundle carried."""
    vanished: int
    repeated_bundles: int
    """Bundles whose id had come before."""
    delivered_twice: int
    """Messages in two bundles with different ids."""
    also_dropped: int
    """Messages in both a bundle and a drop."""


class Sensors(threading.Thread):
    """Publishes the workload in real time, each message with its number as data."""

    def __init__(self, client: Client, messages: int) -> None:
        super().__init__(daemon=True)
        self.traffic = readings(SENSORS, RATE, 1.1 * messages / RATE, LOSS)[:messages]
        self.sent = 0
        self.confirmed = 0
        self._paho = client.paho
        self._paho.on_publish = self._confirm

    def run(self) -> None:
        epoch = time.time_ns()
        for number, (send_at, topic, ts, _) in enumerate(self.traffic):
            time.sleep(max(0, epoch + send_at - time.time_ns()) / SECOND)
            # While the broker is away, paho keeps the message and sends it on its return.
            self._paho.publish(topic, msgpack.packb({"ts": epoch + ts, "data": number}), qos=1)
            self.sent += 1

    def _confirm(self, *_: object) -> None:
        self.confirmed += 1


def run(folder: Path, messages: int, kills: int, restarts: int, seed: int = 1) -> Account:
    faults = ["kill"] * kills + ["restart"] * restarts
    random.Random(seed).shuffle(faults)
    with (
        Mosquitto(folder, f"{TUNED}\npersistence true") as broker,
        gateway(folder, broker.url, SENSORS, HORIZON) as twi,
        Client(broker.port, session="consumer") as consumer,
        Client(broker.port, listen=False) as publisher,
    ):
        sensors = Sensors(publisher, messages)
        sensors.start()
        for number, fault in enumerate(faults, 1):
            due = number * messages // (len(faults) + 1)
            wait_for(lambda: sensors.sent >= due, "the next fault", messages / RATE + 60)  # noqa: B023
            if fault == "kill":
                twi.kill()
                twi.start()
            else:
                assert broker.stop() == 0, broker.log
                broker.start()
                twi.wait_for_page("/readyz")
        sensors.join()
        wait_for(lambda: sensors.confirmed == messages, "the broker to accept everything")
        with suppress(AssertionError):  # then the account shows what vanished
            wait_for(lambda: not _account(consumer, messages).vanished)
        return _account(consumer, messages)


def _account(consumer: Client, accepted: int) -> Account:
    bundles = list(consumer.bundles)
    distinct = {bundle["id"]: bundle for bundle in bundles}
    delivered = Counter(m["data"] for bundle in distinct.values() for m in bundle["messages"])
    reasons = {drop["data"]: drop["reason"] for drop in list(consumer.drops)}
    return Account(
        accepted=accepted,
        delivered=len(delivered),
        dropped=Counter(reason for data, reason in reasons.items() if data not in delivered),
        vanished=len(set(range(accepted)).difference(delivered, reasons)),
        repeated_bundles=len(bundles) - len(distinct),
        delivered_twice=sum(count > 1 for count in delivered.values()),
        also_dropped=len(delivered.keys() & reasons.keys()),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("messages", 50_000), ("kills", 10), ("restarts", 5), ("seed", 1)):
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        account = run(Path(folder), **vars(options))
    print(f"{options.kills} kills of the gateway, {options.restarts} clean restarts of the broker")
    for title, count in (
        ("accepted by the broker", account.accepted),
        ("  delivered", account.delivered),
        *((f"  dropped as {reason}", count) for reason, count in account.dropped.items()),
        ("  vanished", account.vanished),
        ("bundles repeated under one id", account.repeated_bundles),
        ("messages in two different bundles", account.delivered_twice),
        ("messages in a bundle and a drop", account.also_dropped),
    ):
        print(f"{title:36}{count:8,}")
    sys.exit(account.vanished > 0)


if __name__ == "__main__":
    main()
