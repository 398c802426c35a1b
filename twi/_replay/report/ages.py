"""Each path's ages against the horizon."""

from collections import Counter
from collections.abc import Iterator

from gate import Settings
from gate._durations import US, show_duration
from twi._replay.ages import Ages
from twi._replay.report import drawing as draw
from twi._replay.report.markup import Content, Markup, tag

_TOP, _ROW, _BAR = 26, 40, 5
_PLOT = (draw.LEFT + 50, draw.RIGHT - 50)  # each side keeps a bar for what is off the scale


def ages_chart(ages: dict[str, Ages], settings: Settings) -> Content:
    horizon = settings.horizon
    lows = [age for each in ages.values() if (age := each.quantile(0.01)) > 0]
    highs = [each.quantile(1) for each in ages.values()]
    low = max(min([horizon / 10, *lows]) / 1.3, min(horizon / 1000, 100 * US))
    high = 1.3 * max([2 * horizon, *(age for age in highs if age < 100 * horizon)])
    x = draw.Scale(low, high, *_PLOT, log=True)
    bottom = _TOP + _ROW * len(ages)
    lags = {path.name: path.lag for path in settings.paths}
    rows = [
        _row(name, each, x, _TOP + _ROW * (n + 1), horizon - lags[name][0], horizon - lags[name][1])
        for n, (name, each) in enumerate(ages.items())
    ]
    keys = [("timely", "in time"), ("stale", "too old")]
    if any(100 * (high - low) > horizon for low, high in lags.values()):
        keys.insert(1, ("depends", "in time only if the event was near: the lag comes on top"))
    chart = draw.canvas(
        bottom + 26,
        "A histogram of ages for each path, with the horizon marked",
        draw.x_axis(x, _TOP, bottom, show_duration),
        draw.text("middle", draw.LEFT + 10, bottom + 14, "less"),
        draw.text("middle", draw.RIGHT - 10, bottom + 14, "more"),
        rows,
        draw.horizon_mark(x(horizon), _TOP, bottom, f"horizon {show_duration(horizon)}"),
    )
    return chart, draw.legend(*keys)


def _row(name: str, ages: Ages, x: draw.Scale, base: float, stale: int, safe: int) -> Markup:
    """Past the age `stale` a message is always too old, and up to `safe` never."""
    bars: Counter[tuple[float, str]] = Counter()
    spans: dict[tuple[float, str], tuple[int, int]] = {}
    for age, count in ages:
        if x.low <= age <= x.high:
            left = x(stale) + (x(age) - x(stale)) // _BAR * _BAR  # no bar straddles the deadline
        else:
            left = draw.LEFT + 8 if age < x.low else draw.RIGHT - 12
        bar = left, "stale" if age > stale else "depends" if age > safe else "timely"
        bars[bar] += count
        spans[bar] = spans.get(bar, (age,))[0], age

    def boxes() -> Iterator[Markup]:
        tallest = max(bars.values())
        for (left, kind), count in bars.items():
            height = max(1.5, (_ROW - 8) * count / tallest)
            span = " to ".join(map(show_duration, dict.fromkeys(spans[left, kind])))
            yield draw.box(kind, left, base - height, _BAR - 0.7, height, f"{count:,} at {span}")

    floor = draw.line("axis", draw.LEFT, base, draw.RIGHT, base)
    return tag("g", "", draw.row_label(name, base - 10), floor, boxes())
