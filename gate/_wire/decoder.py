"""From an MQTT publication to a message, or to the reason why it is none.

There are two ways through. The quick one is a single typed decode, for a native payload with
numeric times; it gives up on anything else, faults included. The careful one reads everything
and explains every fault. Where the quick way gives a message, the careful way gives the same.
"""

from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Annotated, Any, Generic, TypeVar

import msgspec

from gate._core.records import Message, Refusal
from gate._core.settings import Settings
from gate._times import INT64_MAX, NS_FROM, parse_time, shown
from gate._wire import documents, fields
from gate._wire.documents import MAX_NESTING, PACKED_MAPS
from gate._wire.fields import KEPT_BYTES, NATIVE
from gate._wire.routes import Route, Router, Source

_CACHED_ROUTES = 2**16
_CACHED_TOPIC_LENGTH = 256

_Time = TypeVar("_Time")
_Name = Annotated[str, msgspec.Meta(min_length=1)]
_Counter = Annotated[int, msgspec.Meta(ge=0, le=INT64_MAX)]


class _Envelope(msgspec.Struct, Generic[_Time], forbid_unknown_fields=True, gc=False):
    ts: _Time
    path: str | None = None
    cell: str | None = None
    node: _Name | None = None
    vc: dict[_Name, _Counter] | list[_Counter] | None = None
    origin: _Time | None = None
    event: str | _Counter | None = None
    hlc: tuple[_Time, _Counter] | None = None
    data: Any = None


_decode_msgpack = msgspec.msgpack.Decoder(_Envelope[int | float]).decode
_decode_json = msgspec.json.Decoder(_Envelope[int | Decimal]).decode
_SCALARS = frozenset([type(None), bool, float, str, bytes])
_NOT_OPENERS = bytes(b for b in range(256) if not (documents.is_packed(bytes([b])) or b in b"[{"))


class Decoder:
    """Reads the publications of one site. Raises InputError if its topics or fields are unsound."""

    def __init__(self, settings: Settings) -> None:
        self._router = Router(settings.paths)
        self._routes: dict[str, Route | Refusal] = {}
        self._nodes = settings.nodes
        self._payload_bytes = settings.limits.payload_bytes
        self._clock_entries = settings.limits.clock_entries
        self._nesting = min(settings.limits.nesting, MAX_NESTING)

    def filters(self, cells: Iterable[str] | None = None) -> list[str]:
        """What to subscribe to for these cells, or for all. No topic matches two of them."""
        return self._router.filters(cells)

    def decode(
        self, topic: str, payload: bytes, properties: Sequence[tuple[str, str]] = ()
    ) -> Message | Refusal:
        """Read one publication, given its MQTT 5 user properties. Never raises."""
        route = self._routes.get(topic) or self._find(topic)
        if isinstance(route, Refusal):
            return msgspec.structs.replace(route, data=_excerpt(payload))
        source = route.only
        if len(payload) > self._payload_bytes:
            fault = f"the payload has {len(payload)} bytes, over the limit of {self._payload_bytes}"
            return _refusal(route, source, payload, fault, over_limit=True)
        if source and source.plain and not properties:
            try:
                if message := self._quickly(route.cell, source.path, payload):
                    return message
            except (msgspec.DecodeError, ValueError, ArithmeticError, TypeError, RecursionError):
                pass
        return self._carefully(route, payload, dict(properties))

    def _find(self, topic: str) -> Route | Refusal:
        route = self._router.route(topic)
        if len(topic) <= _CACHED_TOPIC_LENGTH:
            if len(self._routes) >= _CACHED_ROUTES:
                self._routes.clear()
            self._routes[topic] = route
        return route

    def _quickly(self, cell: str, path: str, payload: bytes) -> Message | None:
        packed = payload and payload[0] in PACKED_MAPS
        sent: _Envelope[Any] = _decode_msgpack(payload) if packed else _decode_json(payload)
        if sent.path not in (None, path) or sent.cell not in (None, cell):
            return None
        ts, vc, origin, hlc, data = sent.ts, sent.vc, sent.origin, sent.hlc, sent.data
        if type(data) not in _SCALARS:
            if documents.may_hold_timestamp(payload) if packed else not documents.is_packable(data):
                return None
            # It cannot nest deeper than it has bytes that could open a map or an array.
            openers = len(payload.translate(None, _NOT_OPENERS))
            if openers > self._nesting and documents.is_deeper(data, self._nesting - 1):
                return None
        if (vc is not None or hlc) and self._nesting < 2:
            return None
        if isinstance(vc, list):
            vc = fields.vector_clock(vc, self._nodes)
        if vc and len(vc) > self._clock_entries:
            return None
        return Message(
            path=path,
            ts=ts if type(ts) is int and NS_FROM <= ts <= INT64_MAX else parse_time(ts),
            cell=cell,
            node=sent.node,
            vc=vc,
            origin=None if origin is None else parse_time(origin),
            event=sent.event,
            hlc=hlc and (parse_time(hlc[0]), hlc[1]),
            data=data,
            size=len(payload),
        )

    def _carefully(
        self, route: Route, payload: bytes, properties: dict[str, str]
    ) -> Message | Refusal:
        source = route.only
        try:
            stamped = any(each.keys["ts"] in properties for each in route.sources.values())
            document = properties if stamped else self._load(payload)
            if source is None:
                key = next(iter(route.sources.values())).keys["path"]
                name = fields.name_in(fields.pick(document, {"path": key}, None), "path")
                if name is None:
                    raise ValueError(f"several paths share this topic, and there is no {key!r}")
                if (source := route.sources.get(name)) is None:
                    detail = f"no path named {shown(name)} reads this topic"
                    return Refusal(
                        reason="unknown_path",
                        detail=detail,
                        cell=route.cell,
                        data=_excerpt(payload),
                    )
            values = (_from_properties if stamped else _from_document)(document, source, payload)
            for field, own in (("path", source.path), ("cell", route.cell)):
                if (claim := fields.name_in(values, field)) not in (None, own):
                    raise ValueError(
                        f"the payload claims the {field} {shown(claim)}, "
                        f"but its topic is that of {shown(own)}"
                    )
            message = fields.assemble(
                values,
                path=source.path,
                cell=route.cell,
                owner=source.node,
                nodes=self._nodes,
                read_time=source.read_time,
                size=len(payload),
            )
        except ValueError as error:
            return _refusal(route, source, payload, str(error))
        if message.vc and len(message.vc) > self._clock_entries:
            fault = f"vc has {len(message.vc)} entries, over the limit of {self._clock_entries}"
            return _refusal(route, source, payload, fault, over_limit=True)
        return message

    def _load(self, payload: bytes) -> Any:
        if documents.is_packed(payload):
            return documents.load_msgpack(payload, self._nesting)
        if payload[:256].lstrip(b"\xef\xbb\xbf \t\r\n")[:1] in (b"{", b"["):
            return documents.load_json(payload, self._nesting)
        raise ValueError(
            "the payload is neither a JSON object nor a MessagePack map"
            if payload
            else "the payload is empty"
        )


def _from_document(document: Any, source: Source, payload: bytes) -> dict[str, Any]:
    values = fields.pick(document, source.keys, None if documents.is_packed(payload) else payload)
    if "ts" not in values:
        found = ", ".join(map(shown, list(document)[:8])) if type(document) is dict else ""
        raise ValueError(
            f"the payload has no {source.keys['ts']!r}" + (f" (its keys: {found})" if found else "")
        )
    if "data" not in source.keys:
        values["data"] = document
    elif source.keys is NATIVE and "data" not in document:
        values["data"] = fields.leftovers(document, NATIVE)
    return values


def _from_properties(properties: dict[str, str], source: Source, payload: bytes) -> dict[str, Any]:
    keys = {**NATIVE, "counter": "counter"} if source.keys is NATIVE else source.keys
    values: dict[str, Any] = {f: properties[key] for f, key in keys.items() if key in properties}
    if "ts" not in values:
        raise ValueError(f"there is no user property {keys['ts']!r}")
    if "event" in values:
        values["event"] = fields.event_in_text(values["event"])
    return values | {"data": payload}


def _refusal(
    route: Route, source: Source | None, payload: bytes, detail: str, *, over_limit: bool = False
) -> Refusal:
    return Refusal(
        reason="overflow" if over_limit else "malformed",
        detail=detail,
        cell=route.cell,
        path=source.path if source else None,
        data=_excerpt(payload),
    )


def _excerpt(payload: bytes) -> str | bytes:
    """The start of a payload, as text if it is text."""
    head = bytes(payload[:KEPT_BYTES])
    try:
        return head.decode()
    except UnicodeDecodeError:
        return head
