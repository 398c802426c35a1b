"""A real Mosquitto, a `twi run` process and a plain paho client, each on free loopback ports.

`Client` uses none of this project's code. Every wait is on a condition, and has a limit.
"""

import asyncio
import getpass
import json
import os
import signal
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import contextmanager

import msgpack
import paho.mqtt.client as paho
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support import free_port, program

PATIENCE = 30  # seconds

# What a deployment should set. `Mosquitto(folder, "")` is a stock one.
TUNED = "set_tcp_nodelay true\nmax_queued_messages 1000000"


def wait_for(condition, what="the condition", seconds=PATIENCE):
    """Return the first true result of `condition()`."""
    give_up_at = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < give_up_at, f"timed out waiting for {what}"
        time.sleep(0.01)
    return result


async def until(condition, seconds=PATIENCE):
    """`wait_for`, without blocking the event loop."""
    async with asyncio.timeout(seconds):
        while not (result := condition()):
            await asyncio.sleep(0.005)
    return result


class _Process:
    """A context manager that starts a program, keeps its output and always ends it."""

    process = None

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.kill()
            raise

    def __exit__(self, *_):
        self.kill()

    def _spawn(self, *command, **options):
        with self.log_file.open("ab") as log:
            self.process = subprocess.Popen(
                list(map(str, command)), stdout=log, stderr=log, **options
            )

    def _check_running(self):
        assert self.process.poll() is None, f"it exited:\n{self.log}"

    @property
    def log(self):
        return self.log_file.read_text(errors="replace")

    def signal(self, number):
        self.process.send_signal(number)

    @contextmanager
    def frozen(self):
        """Suspend the program, which leaves its connections open."""
        self.signal(signal.SIGSTOP)
        os.waitpid(self.process.pid, os.WUNTRACED)
        try:
            yield
        finally:
            self.signal(signal.SIGCONT)

    def stop(self):
        """Send SIGTERM, and return the exit status."""
        self.signal(signal.SIGTERM)
        return self.process.wait(PATIENCE)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()


class Mosquitto(_Process):
    """`settings` follow the first listener, which is open to anyone unless they say otherwise."""

    def __init__(self, folder, settings=TUNED):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.folder = folder / f"mosquitto-{self.port}"
        self.folder.mkdir()
        self.log_file = self.folder / "log"
        self.settings = settings

    def start(self):
        config = self.folder / "mosquitto.conf"
        config.write_text(
            f"user {getpass.getuser()}\npersistence_location {self.folder}/\n"
            f"listener {self.port} 127.0.0.1\nallow_anonymous true\n{self.settings}\n"
        )
        self._spawn(program("mosquitto"), "-c", config)
        wait_for(self._is_listening, "Mosquitto to listen")
        return self

    def _is_listening(self):
        self._check_running()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


class TwiRun(_Process):
    """`twi run ARGS --metrics ...` in `folder`. Starting waits for /readyz unless `ready=False`."""

    def __init__(self, folder, *args, ready=True, env=None):
        self.port = free_port()
        self.folder, self.args, self.env, self.wait = folder, args, env or {}, ready
        self.log_file = folder / f"twi-{self.port}.log"

    def start(self):
        command = [sys.executable, "-m", "twi", "run", *self.args, "--metrics", self.port]
        self._spawn(*command, cwd=self.folder, env=os.environ | self.env)
        self.wait_for_page("/readyz" if self.wait else "/healthz")
        return self

    def get(self, page):
        """Return the status and the text; the status is None while nothing listens."""
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with direct.open(f"http://127.0.0.1:{self.port}{page}", timeout=PATIENCE) as answer:
                return answer.status, answer.read().decode()
        except urllib.error.HTTPError as answer:
            with answer:
                return answer.code, answer.read().decode()
        except OSError:
            return None, ""

    def wait_for_page(self, page, status=200, text=""):
        def shows():
            self._check_running()
            answer = self.get(page)
            return answer[0] == status and text in answer[1]

        wait_for(shows, f"{page} to give {status} {text}")

    def metric(self, name, **labels):
        """The sum of the samples that have these labels."""
        return sum(
            sample.value
            for family in text_string_to_metric_families(self.get("/metrics")[1])
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        )


class Client:
    """Publishes as a sensor would, and collects the bundles, drops and statuses as dicts."""

    def __init__(self, port, *, listen=True, session=None, login=None):
        self.bundles, self.drops, self.statuses = [], [], []
        self._ready = False
        self.paho = paho.Client(
            paho.CallbackAPIVersion.VERSION2, session or "", clean_session=not session
        )
        if login:
            self.paho.username_pw_set(*login)
        self.paho.reconnect_delay_set(0.05, 0.2)
        self.paho.on_connect = self._subscribe if listen else self._set_ready
        self.paho.on_subscribe = self._set_ready
        self.paho.on_message = self._collect
        self.paho.on_socket_open = _no_delay
        self.paho.connect("127.0.0.1", port)

    def __enter__(self):
        self.paho.loop_start()
        wait_for(lambda: self._ready, "the client to connect")
        return self

    def __exit__(self, *_):
        self.paho.disconnect()
        self.paho.loop_stop()

    def send(self, path, *, cell="default", retain=False, **fields):
        """Publish a native message, stamped now by default, and wait for the broker to take it."""
        payload = msgpack.packb({"ts": time.time_ns(), **fields})
        self.publish(f"twi/{cell}/in/{path}", payload, retain=retain)

    def publish(self, topic, payload, retain=False):
        sent = self.paho.publish(topic, payload, qos=1, retain=retain)
        sent.wait_for_publish(PATIENCE)
        assert sent.is_published()

    @property
    def delivered(self):
        return [message for bundle in list(self.bundles) for message in bundle["messages"]]

    def _subscribe(self, *_):
        topics = ("twi/+/bundles", "twi/+/drops", "twi/gateway/+/status")
        self.paho.subscribe([(topic, 1) for topic in topics])

    def _set_ready(self, *_):
        self._ready = True

    def _collect(self, _client, _data, message):
        kinds = {"bundles": self.bundles, "drops": self.drops, "status": self.statuses}
        decode = json.loads if message.payload.startswith(b"{") else msgpack.unpackb
        kinds[message.topic.rpartition("/")[2]].append(decode(message.payload))


def _no_delay(_client, _data, sock):
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture
def client(mosquitto):
    with Client(mosquitto.port) as connected:
        yield connected
