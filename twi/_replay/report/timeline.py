"""Excerpts of the output, message by message, with arrows from cause to consequence.

Each bundle's clock starts at its own event, so the picture reads the same at any event rate.
"""

from collections import deque
from collections.abc import Iterator
from itertools import chain

from gate import Bundle, Delivery, Drop
from gate._core.records import DEFAULT_CELL, Outcome
from gate._durations import show_duration
from twi._replay.report import drawing as draw
from twi._replay.report.drops import show_time
from twi._replay.report.markup import Content, Markup, tag

_BEFORE, _ROWS, _MOST_PATHS, _MOST_MARKS = 3, 26, 24, 60
_TOP, _ROW = 26, 17
_GUTTER, _LABELS, _PLOT = 70, 84, 250
_ARROWHEAD = "M0,0 L6,3 L0,6 z"

_Row = tuple[float, list[Delivery]]


class Timeline:
    """Keeps the first outcomes, and those around the first of each kind of trouble."""

    def __init__(self) -> None:
        self._excerpts: dict[str, list[Outcome]] = {}
        self._growing: list[list[Outcome]] = []
        self._recent: deque[Outcome] = deque(maxlen=_BEFORE)

    def add(self, outcome: Outcome) -> None:
        if self._growing:
            for excerpt in self._growing:
                excerpt.append(outcome)
            self._growing = [each for each in self._growing if sum(map(_height, each)) < _ROWS]
        title = _title(outcome) if self._excerpts else "The start"
        if title and title not in self._excerpts:
            self._excerpts[title] = [*self._recent, outcome]
            self._growing.append(self._excerpts[title])
        self._recent.append(outcome)

    def charts(self, horizon: int) -> Content:
        keys = draw.legend(
            ("stamp", "stamp"),
            ("timely round", "arrival"),
            ("complete", "release, complete"),
            ("depends", "release, incomplete"),
            ("stale round", "drop"),
            ("cause", "happened before"),
        )
        sections = (
            tag(
                "details",
                "",
                tag("summary", "", title),
                _chart(outcomes, horizon),
                **({} if n else {"open": ""}),
            )
            for n, (title, outcomes) in enumerate(self._excerpts.items())
        )
        return keys, sections


def _title(outcome: Outcome) -> str | None:
    if isinstance(outcome, Drop):
        return f"Around the first {outcome.reason} drop"
    if any(message.gap for message in outcome.messages):
        return "Around the first causal gap"
    return None if outcome.complete else "Around the first incomplete bundle"


def _height(outcome: Outcome) -> int:
    return 1 + (1 if isinstance(outcome, Drop) else len({m.path for m in outcome.messages}))


def _chart(outcomes: list[Outcome], horizon: int) -> Markup:
    x = draw.Scale(0, 1.25 * horizon, _PLOT)
    rows: list[_Row] = []
    blocks, y = [], float(_TOP)
    for outcome in outcomes:
        if isinstance(outcome, Drop):
            blocks.append(tag("g", "drop", _drop(outcome, x, y)))
            y += 2 * _ROW + 8
            continue
        paths: dict[str, list[Delivery]] = {}
        for message in outcome.messages:
            paths.setdefault(message.path, []).append(message)
        own = [(y + _ROW * (n + 1.6), each) for n, each in enumerate(paths.values())][:_MOST_PATHS]
        blocks.append(tag("g", "bundle", _bundle(outcome, own, x, y)))
        rows += own
        y += _ROW * (len(own) + 1) + 8
    return draw.canvas(
        y + 24,
        "Bundles and drops in the order that they left, each timed from its own event",
        blocks,
        draw.x_axis(x, y - 4, y, lambda time: show_duration(time) if time else "event"),
        draw.horizon_mark(x(horizon), _TOP, y, "deadline"),
        (_arrow(source, target) for source, target in _causes(rows)),
    )


def _bundle(bundle: Bundle, rows: list[_Row], x: draw.Scale, top: float) -> Iterator[Markup]:
    height, start = _ROW * (len(rows) + 1) + 4, bundle.event_time
    lacks = f"missing {draw.shorten(', '.join(bundle.missing), 44)}" if bundle.missing else ""
    hidden = len({message.path for message in bundle.messages}) - len(rows)
    released = bundle.released_at - start
    caption = [
        _place(bundle.cell, start),
        f"released after {show_duration(released)}",
        lacks,
        f"{hidden} more paths not drawn" if hidden else "",
    ]
    yield draw.box("band", _GUTTER + 6, top, draw.RIGHT - _GUTTER, height, bundle.id)
    yield draw.text("", _LABELS, top + 10, " · ".join(filter(None, caption)))
    kind = "complete" if bundle.complete else "depends"
    yield draw.box(kind, x(released) - 1.5, top + _ROW + 2, 3, height - _ROW - 4)
    for y, messages in rows:
        name = draw.shorten(messages[0].path, 17)
        many = f" ×{len(messages)}" if len(messages) > 1 else ""
        gap = " (gap)" if any(message.gap for message in messages) else ""
        yield draw.text("name", _LABELS, y, name + many + gap, draw.tooltip(messages[0].path))
        for message in messages[-_MOST_MARKS:]:
            tip = f"age {show_duration(message.age)}, group {message.group}"
            yield from _flight(
                "timely", x(message.stamp - start), x(message.arrival - start), y, tip
            )


def _drop(drop: Drop, x: draw.Scale, top: float) -> Iterator[Markup]:
    y, name = top + 1.6 * _ROW, drop.path or "(no path)"
    caption = f"{_place(drop.cell, drop.arrival)} · {drop.reason}: {drop.detail}"
    yield draw.box("band dropped", _GUTTER + 6, top, draw.RIGHT - _GUTTER, 2 * _ROW + 4, caption)
    yield draw.text("", _LABELS, top + 10, draw.shorten(caption, 130))
    yield draw.text("name", _LABELS, y, draw.shorten(name, 21), draw.tooltip(name))
    if drop.stamp is not None:  # with no bundle, it is timed from its own stamp
        age = drop.arrival - drop.stamp
        yield from _flight("stale", x(0), x(age), y, f"age {show_duration(age)}")


def _place(cell: str, time: int) -> str:
    return ("" if cell == DEFAULT_CELL else f"{draw.shorten(cell, 21)} · ") + show_time(time)


def _flight(kind: str, stamp: float, arrival: float, y: float, tip: str) -> Iterator[Markup]:
    yield draw.line(f"flight {kind}", stamp, y, arrival, y)
    yield draw.dot("stamp", stamp, y)
    yield draw.dot(kind, arrival, y, tip)


def _causes(rows: list[_Row]) -> Iterator[tuple[float, float]]:
    """The rows to join by vector clock, less arrows that others imply or that stay on a path."""
    before: list[set[int]] = []
    for _, messages in rows:
        later = messages[-1]
        precursors = {n for n in range(len(before)) if _precedes(rows[n][1][0], later)}
        direct = precursors.difference(chain.from_iterable(before[n] for n in precursors))
        y = rows[len(before)][0]
        yield from ((rows[n][0], y) for n in sorted(direct) if rows[n][1][0].path != later.path)
        before.append(precursors)


def _precedes(earlier: Delivery, later: Delivery) -> bool:
    counter = (earlier.vc or {}).get(earlier.node)
    return bool(counter and later.vc and later.vc.get(earlier.node, 0) >= counter)


def _arrow(source: float, target: float) -> Markup:
    bulge = _GUTTER - min(80, 14 + (target - source) / 3)
    arc = f"M{_GUTTER},{source:.0f} C{bulge:.0f},{source:.0f} {bulge:.0f},{target:.0f}"
    return tag(
        "g",
        "arrow",
        tag("path", "arc", d=f"{arc} {_GUTTER - 4},{target:.0f}"),
        tag("path", "", d=_ARROWHEAD, transform=f"translate({_GUTTER - 4},{target - 3:.0f})"),
        tag("circle", "", cx=_GUTTER + 1, cy=source, r=2),
    )
