"""One connection to a broker. This is the only module that knows aiomqtt and paho.

aiomqtt opens the connection, subscribes and keeps it alive. Messages go straight to and from the
paho client underneath: aiomqtt spends a task on each, and acknowledges it on receipt.
"""

import asyncio
import logging
import math
import ssl
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any

import aiomqtt
from paho.mqtt.client import MQTTMessage
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from gate._live.broker import MAX_INFLIGHT, Broker, BrokerError, BrokerRefusal, Protocol
from gate._live.buffered import BufferedSocket

Packet = tuple[str, bytes, Sequence[tuple[str, str]], int]
"""Topic, payload, user properties, and the identifier to acknowledge (0 at QoS 0)."""
Confirmation = tuple[int, str | None]
"""The identifier of a publish, and the broker's reason if it refused."""
Will = tuple[str, bytes]
"""The topic and payload that the broker retains if the connection breaks."""

KEEPALIVE_SECONDS = 15
SESSION_SECONDS = 24 * 3600
_ANSWER_SECONDS = 10
_MOSQUITTO_INFLIGHT = 20
_PUBLISH_WINDOW = 1000
_MAX_PACKET_BYTES = 2**28 - 1
_HEADER_BYTES = 10  # of a PUBLISH at most, without its topic

_QUIET = logging.Logger("aiomqtt", logging.CRITICAL)  # its failures come back as exceptions


class _WrongProtocol(BrokerError):
    """The broker rejected the protocol version, or hung up without saying why."""


class Link:
    """A connection that carries QoS 1 traffic in batches. `connect` makes one.

    `publish` and `acknowledge` only queue; `flush` writes.
    """

    def __init__(
        self, broker: Broker, protocol: Protocol, name: str, persistent: bool, will: Will | None
    ) -> None:
        self.protocol = protocol
        self.inflight = broker.inflight or (
            MAX_INFLIGHT if protocol == "5" else _MOSQUITTO_INFLIGHT
        )
        """The broker stops sending when this many messages are unacknowledged."""
        self.window = _PUBLISH_WINDOW
        """At most this many publishes may be unconfirmed."""
        self.on_packets: Callable[[list[Packet]], None] = _ignore
        self.on_confirmations: Callable[[list[Confirmation]], None] = _ignore

        self._broker = broker
        self._loop = asyncio.get_running_loop()
        self._ended: asyncio.Future[Exception] = self._loop.create_future()
        self._socket: BufferedSocket | None = None
        self._packets: list[Packet] = []
        self._confirmations: list[Confirmation] = []
        self._packet_bytes = _MAX_PACKET_BYTES
        self._flush_follows = False
        self._accepted = False

        self._client = aiomqtt.Client(
            broker.host,
            broker.port,
            username=broker.username,
            password=broker.password,
            identifier=name,
            will=aiomqtt.Will(*will, qos=1, retain=True) if will else None,
            tls_context=broker.tls,
            transport="websockets" if broker.websocket_path else "tcp",
            websocket_path=broker.websocket_path,
            keepalive=KEEPALIVE_SECONDS,
            timeout=_ANSWER_SECONDS,
            max_inflight_messages=0,  # callers keep to `window`, so paho queues nothing
            logger=_QUIET,
            **_session_options(protocol, persistent, self.inflight),
        )
        self._paho: Any = self._client._client
        self._paho.manual_ack_set(True)
        self._paho.disable_logger()
        self._paho.on_connect = self._on_connect
        self._paho.on_disconnect = self._on_disconnect
        self._paho.on_message = self._on_message
        self._paho.on_publish = self._on_publish

    async def subscribe(self, filters: Sequence[str]) -> None:
        # No timeout: the answer comes behind all that a persistent session has queued.
        request = self._client.subscribe([(each, 1) for each in filters], timeout=math.inf)
        codes = await self._answer(request)
        for each, code in zip(filters, codes, strict=True):
            if code.is_failure:
                raise BrokerRefusal(f"{self._broker} refused the subscription to {each}: {code}")

    def publish(self, topic: str, payload: bytes, *, retain: bool = False) -> int:
        """Queue a publish, and return the identifier that its confirmation will carry."""
        size = len(topic.encode()) + len(payload) + _HEADER_BYTES
        if size > self._packet_bytes:
            raise BrokerRefusal(f"{size} bytes are above its limit of {self._packet_bytes}")
        self._flush_follows = True
        identifier: int = self._paho.publish(topic, payload, 1, retain).mid
        return identifier

    def acknowledge(self, identifier: int) -> None:
        self._flush_follows = True
        self._paho.ack(identifier, 1)

    def flush(self) -> None:
        if self._flush_follows and self._socket:
            self._flush_follows = False
            self._paho.loop_write()
            self._socket.flush()

    def pause(self) -> None:
        """Stop reading, which leaves further messages with the broker."""
        if self._socket and not self._ended.done():
            self._loop.remove_reader(self._socket.fileno())

    def resume(self) -> None:
        """Read, and call the handlers. A new link is paused, so they can be set first."""
        if self._socket and not self._ended.done():
            self._loop.add_reader(self._socket.fileno(), self._read)
            if self._packets or self._socket.pending():
                self._loop.call_soon(self._read)

    def is_behind(self) -> bool:
        """Whether more is waiting than one read takes in."""
        return bool(self._socket and not self._ended.done() and self._socket.is_behind())

    async def sync(self) -> None:
        """Return once the broker has read everything that was sent to it."""
        await self._answer(self._client.unsubscribe("twi/nothing"))

    async def watch(self) -> None:
        """Wait for the connection to end, and raise the cause."""
        raise await asyncio.shield(self._ended)

    async def _open(self) -> None:
        await self._answer(self._client.__aenter__())
        if self._paho._sock is None:
            await self.watch()
        self._socket = self._paho._sock = BufferedSocket(self._paho._sock, self._lose)
        self._paho.on_socket_register_write = self._on_queued
        self._paho.on_socket_unregister_write = None
        self.pause()

    def _close(self) -> None:
        if self._socket and not self._ended.done():
            self._flush_follows = True
            self._paho.disconnect()
            self.flush()
        self._end(BrokerError(f"the connection to {self._broker} is closed"))
        self._paho._sock_close()
        # A connect that is still under way in aiomqtt's thread must not outlive the link.
        self._paho.on_socket_open = lambda _client, _data, sock: sock.close()
        self._paho.on_socket_register_write = None

    async def _answer(self, request: Any) -> Any:
        """Await aiomqtt, which would sit out its timeout if the connection ended meanwhile."""
        task = asyncio.ensure_future(request)
        try:
            await asyncio.wait([task, self._ended], return_when=asyncio.FIRST_COMPLETED)
        finally:
            task.cancel()
            task.add_done_callback(lambda done: done.cancelled() or done.exception())
        if self._ended.done():
            await self.watch()
        try:
            return task.result()
        except aiomqtt.MqttError as error:
            cause = error.__context__
            if isinstance(cause, ssl.SSLCertVerificationError):
                raise BrokerRefusal(
                    f"the certificate of {self._broker} is not trusted: {cause.verify_message}"
                ) from None
            raise BrokerError(f"cannot reach {self._broker}: {error}") from None

    def _read(self) -> None:
        sock = self._socket
        assert sock is not None
        try:
            while not self._ended.done():
                sock.fill()
                while sock.unread and not self._paho.loop_read():
                    pass
                if not sock.pending():
                    break
            if self._confirmations:
                confirmations, self._confirmations = self._confirmations, []
                self.on_confirmations(confirmations)
            if self._packets:
                packets, self._packets = self._packets, []
                self.on_packets(packets)
        except Exception as error:  # raised by `watch`, where the event loop would only log it
            self._end(error)

    def _lose(self, cause: object) -> None:
        self._end(BrokerError(f"lost {self._broker}: {cause}"))

    def _end(self, error: Exception) -> None:
        if not self._ended.done():
            self.pause()
            self._ended.set_result(error)

    # paho's callbacks

    def _on_connect(self, _: Any, __: Any, flags: Any, code: ReasonCode, offer: Any) -> None:
        if code == "Unsupported protocol version":
            self._end(_WrongProtocol(f"{self._broker} does not speak MQTT {self.protocol}"))
        elif code.is_failure:
            self._end(BrokerRefusal(f"{self._broker} refused the login: {code}"))
        else:
            self._accepted = True
            self.window = min(self.window, getattr(offer, "ReceiveMaximum", MAX_INFLIGHT))
            self._packet_bytes = getattr(offer, "MaximumPacketSize", _MAX_PACKET_BYTES)
            self._client._on_connect(self._paho, None, flags, code, offer)

    def _on_disconnect(self, _: Any, __: Any, flags: Any, code: ReasonCode, ___: Any) -> None:
        if self._accepted:
            self._lose(code)
            return
        hint = "a client certificate that it trusts" if self._broker.tls else "TLS or a websocket"
        self._end(_WrongProtocol(f"{self._broker} hung up before the login: it may want {hint}"))

    def _on_message(self, _: Any, __: Any, message: MQTTMessage) -> None:
        properties = getattr(message.properties, "UserProperty", ())
        self._packets.append((message.topic, bytes(message.payload), properties, message.mid))

    def _on_publish(self, _: Any, __: Any, identifier: int, code: ReasonCode, ___: Any) -> None:
        self._confirmations.append((identifier, str(code) if code.is_failure else None))

    def _on_queued(self, *_: Any) -> None:
        if not self._flush_follows:  # a packet of aiomqtt's, such as a ping
            self._flush_follows = True
            self._loop.call_soon(self.flush)


@asynccontextmanager
async def connect(
    broker: Broker, name: str, *, persistent: bool = False, will: Will | None = None
) -> AsyncIterator[Link]:
    """Connect as the client `name`. A persistent session outlives the connection."""
    protocols: list[Protocol] = [broker.protocol] if broker.protocol else ["5", "3.1.1"]
    for protocol in protocols:
        link = Link(broker, protocol, name, persistent, will)
        try:
            with suppress(*(() if protocol == protocols[-1] else (_WrongProtocol,))):
                await link._open()
            if link._socket:
                yield link
                return
        finally:
            link._close()


def _session_options(protocol: Protocol, persistent: bool, inflight: int) -> dict[str, Any]:
    if protocol == "3.1.1":
        return {"protocol": aiomqtt.ProtocolVersion.V311, "clean_session": not persistent}
    wishes = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
    wishes.ReceiveMaximum = inflight
    wishes.SessionExpiryInterval = SESSION_SECONDS if persistent else 0
    return {
        "protocol": aiomqtt.ProtocolVersion.V5,
        "clean_start": not persistent,
        "properties": wishes,
    }


def _ignore(batch: object) -> None:
    pass
