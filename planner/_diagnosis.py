"""Signs that measured delays say little about tomorrow's: a wrong clock, or drift."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from planner._frames import Floats

_BLOCKS = 20
_LEAST_PER_BLOCK = 5


def diagnose(ages_ms: Mapping[str, ArrayLike]) -> list[str]:
    """Warn about each path's ages (arrival less stamp, in the order sent, with no lag added)."""
    rows = {name: np.asarray(row, np.float64) for name, row in ages_ms.items()}
    arrived = {name: ages for name, row in rows.items() if (ages := row[np.isfinite(row)]).size}
    farthest_first = sorted(arrived, key=lambda name: -abs(float(np.median(arrived[name]))))
    return [
        f"path {name!r}: {text}"
        for check in (_clock, _drift)
        for name in farthest_first
        for text in check(arrived[name])
    ]


def _clock(ages: Floats) -> Iterator[str]:
    least, typical = float(ages.min()), float(np.median(ages))
    if least < 0:
        yield (
            f"{(ages < 0).mean():.1%} of its messages arrive before their stamps, by up to "
            f"{_show(-least)}: its clock looks ahead, which hides delay; mend it, or set offset"
        )
    # A real network that takes seconds also varies by a good part of that.
    elif least > 1000 and typical - least < least / 20:
        yield (
            f"every message is at least {_show(least)} old, and most barely older: "
            "its clock looks behind, which inflates the horizon; mend it, or set offset"
        )


def _drift(ages: Floats) -> Iterator[str]:
    """Compare the first five blocks with the last five.

    Without drift, they fail to overlap by chance for one statistic in 126. The shift must also
    be large enough to matter.
    """
    if ages.size < _BLOCKS * _LEAST_PER_BLOCK:
        return
    blocks = np.array_split(ages, _BLOCKS)
    for statistic, percent in (("median", 50), ("90th percentile", 90)):
        levels = np.array([np.percentile(block, percent) for block in blocks])
        early, late = levels[:5], levels[-5:]
        before, after = float(np.median(early)), float(np.median(late))
        apart = early.max() < late.min() or late.max() < early.min()
        if apart and abs(after - before) > 0.2 * min(abs(before), abs(after)):
            yield (
                f"its {statistic} delay drifts from {_show(before)} to {_show(after)} over the "
                "trace: the network or its clock is changing, so the plan may not last"
            )
            return


def _show(time_ms: float) -> str:
    return f"{time_ms:.4g} ms" if abs(time_ms) < 1000 else f"{time_ms / 1000:,.1f} s"
