"""What the charts share: a canvas, scales, axes and labels."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from twi._replay.report.markup import Content, Markup, tag

WIDTH = 960
LEFT, RIGHT = 170, 930
"""The plot's edges. Row labels go to the left of it."""


@dataclass(frozen=True)
class Scale:
    """Maps values from `low` to `high` onto pixels. Those outside land on the nearer end."""

    low: float
    high: float
    start: float = LEFT
    end: float = RIGHT
    log: bool = False

    def __call__(self, value: float) -> float:
        value = min(max(value, self.low), self.high)
        if self.log:
            share = math.log(value / self.low) / math.log(self.high / self.low)
        else:
            share = (value - self.low) / (self.high - self.low)
        return self.start + share * (self.end - self.start)

    def ticks(self, most: int = 8) -> list[float]:
        """Round values within the scale."""
        if not self.log:
            step = next(s for s in round_numbers((self.high - self.low) / most))
            first, last = math.ceil(self.low / step), math.floor(self.high / step + 1e-9)
            return [n * step for n in range(first, last + 1)]
        numbers = round_numbers(self.low)
        ticks = list(iter(lambda: min(next(numbers), self.high * 2), self.high * 2))
        ticks = [tick for tick in ticks if tick <= self.high]
        decades = [tick for tick in ticks if f"{tick:e}".startswith("1")]
        return ticks if len(ticks) <= 1.5 * most else decades[:: math.ceil(len(decades) / most)]


def round_numbers(least: float) -> Iterator[float]:
    """..., 1, 2, 5, 10, 20, ... from `least` up."""
    power = math.floor(math.log10(least))
    while True:
        yield from (n for digit in (1, 2, 5) if (n := digit * 10.0**power) >= least)
        power += 1


def canvas(height: float, description: str, *content: Content) -> Markup:
    box = f"0 0 {WIDTH} {height:.0f}"
    return tag(
        "div", "scroll", tag("svg", "", content, viewBox=box, role="img", aria_label=description)
    )


def line(classes: str, x1: float, y1: float, x2: float, y2: float) -> Markup:
    return tag("line", classes, x1=x1, y1=y1, x2=x2, y2=y2)


def box(classes: str, x: float, y: float, width: float, height: float, tip: str = "") -> Markup:
    return tag("rect", classes, tooltip(tip), x=x, y=y, width=width, height=height)


def dot(classes: str, x: float, y: float, tip: str = "") -> Markup:
    return tag("circle", classes, tooltip(tip), cx=x, cy=y, r=3.5)


def text(classes: str, x: float, y: float, *content: Content) -> Markup:
    return tag("text", classes, content, x=x, y=y)


def tooltip(tip: str) -> Markup | None:
    return tag("title", "", tip) if tip else None


def shorten(words: str, most: int) -> str:
    """Keep both ends, since names often differ only at one."""
    half = (most - 1) // 2
    return words if len(words) <= most else f"{words[:half]}…{words[-half:]}"


def row_label(name: str, y: float, x: float = LEFT - 12) -> Markup:
    return text("name end", x, y, shorten(name, 21), tooltip(name))


def x_axis(
    scale: Scale,
    top: float,
    bottom: float,
    show: Callable[[float], str],
    ticks: Iterable[float] | None = None,
) -> Iterator[Markup]:
    for tick in scale.ticks() if ticks is None else ticks:
        yield line("grid", scale(tick), top, scale(tick), bottom)
        yield text("middle", scale(tick), bottom + 14, show(tick))


def y_axis(scale: Scale, left: float, show: Callable[[float], str]) -> Iterator[Markup]:
    for tick in scale.ticks(5):
        yield line("grid", left, scale(tick), RIGHT, scale(tick))
        yield text("end", left - 8, scale(tick), show(tick))


def horizon_mark(x: float, top: float, bottom: float, label: str) -> Iterator[Markup]:
    yield line("horizon", x, top, x, bottom)
    yield text("name middle", min(x, RIGHT - 30), top - 10, label)


def legend(*entries: tuple[str, str]) -> Markup:
    """Each entry is a swatch's classes and its meaning."""
    return tag("ul", "legend", (tag("li", "", tag("i", key), name) for key, name in entries))
