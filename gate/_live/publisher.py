"""Publishing that does not wait out a round trip for each message, and survives an outage."""

import asyncio
import secrets
from collections import deque
from collections.abc import Callable
from typing import Self

from gate._live.broker import Broker, BrokerError, BrokerRefusal
from gate._live.log import Log
from gate._live.mqtt import Confirmation, Link, connect
from gate._live.reconnect import keep_trying

BACKLOG_MESSAGES = 10_000
BACKLOG_BYTES = 64 * 2**20
_PATIENCE_SECONDS = 10


class Publisher:
    """An async context manager that publishes at QoS 1, in order.

    Entering fails if the broker is out of reach; after that it reconnects by itself. With a full
    backlog `publish` waits. A refusal is raised by the next `publish`, or on leaving, which waits
    for the broker to confirm everything.
    """

    def __init__(self, broker: Broker) -> None:
        self._broker = broker
        self._link: Link | None = None
        self._waiting: deque[tuple[str, bytes]] = deque()
        self._unconfirmed: dict[int, tuple[str, bytes]] = {}
        self._bytes = 0
        self._progress = asyncio.Event()
        self._error: BrokerError | None = None
        self._task: asyncio.Task[None] | None = None
        self._connected_once = False
        self._log = Log()

    async def __aenter__(self) -> Self:
        self._task = asyncio.create_task(keep_trying(self._session, self._on_failure))
        try:
            await self._until(lambda: self._connected_once)
        except BaseException:
            await self._stop()
            raise
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            while kind is None and (backlog := self._backlog):
                async with asyncio.timeout(_PATIENCE_SECONDS):
                    await self._until(lambda: self._backlog < backlog)
            if kind is None:
                self._raise_error()
        except TimeoutError:
            raise BrokerError(f"{self._broker} did not confirm {self._backlog} messages") from None
        finally:
            await self._stop()

    async def publish(self, topic: str, payload: bytes) -> None:
        if self._task is None:
            raise RuntimeError("not connected: publish inside `async with`")
        await self._until(lambda: self._backlog < BACKLOG_MESSAGES and self._bytes < BACKLOG_BYTES)
        self._waiting.append((topic, payload))
        self._bytes += len(payload)
        self._send()
        await asyncio.sleep(0)  # a caller's tight loop must let confirmations in

    @property
    def _backlog(self) -> int:
        return len(self._waiting) + len(self._unconfirmed)

    async def _until(self, holds: Callable[[], bool]) -> None:
        self._raise_error()
        while not holds():
            self._progress.clear()
            await self._progress.wait()
            self._raise_error()

    def _raise_error(self) -> None:
        error, self._error = self._error, None
        if error:
            raise error

    async def _stop(self) -> None:
        task, self._task = self._task, None
        if task:
            task.cancel()
            await asyncio.wait([task])

    async def _session(self) -> None:
        async with connect(self._broker, f"twi-{secrets.token_hex(8)}") as link:
            link.on_confirmations = self._on_confirmations
            link.resume()
            self._link, self._connected_once = link, True
            self._progress.set()
            try:
                self._send()
                await link.watch()
            finally:
                self._link = None
                self._waiting.extendleft(reversed(self._unconfirmed.values()))
                self._unconfirmed.clear()

    def _on_failure(self, error: BrokerError) -> None:
        if self._connected_once and not isinstance(error, BrokerRefusal):
            self._log.warning("broker_unavailable", detail=error)
        else:
            self._error = error
            self._progress.set()

    def _send(self) -> None:
        if (link := self._link) is None:
            return
        while self._waiting and len(self._unconfirmed) < link.window:
            parcel = self._waiting.popleft()
            try:
                self._unconfirmed[link.publish(*parcel)] = parcel
            except BrokerRefusal as refusal:
                self._finish(*parcel, str(refusal))
        link.flush()

    def _on_confirmations(self, confirmations: list[Confirmation]) -> None:
        for identifier, refusal in confirmations:
            self._finish(*self._unconfirmed.pop(identifier), refusal)
        self._send()

    def _finish(self, topic: str, payload: bytes, refusal: str | None) -> None:
        self._bytes -= len(payload)
        if refusal:
            self._error = BrokerRefusal(f"{self._broker} refused a publish to {topic}: {refusal}")
        self._progress.set()
