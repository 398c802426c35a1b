"""A summary's figures as text, the same in the terminal and in the report."""

from rich.cells import cell_len

from gate import Settings
from gate._durations import MS, show_duration
from twi._replay.summary import PERCENTILES, Summary

NONE = "-"


def show_share(share: float | None) -> str:
    """A percentage that never rounds to 0% or 100% unless it is so."""
    if share is None:
        return NONE
    if 0.9995 <= share < 1:
        return ">99.9%"
    return "<0.01%" if 0 < share < 0.0001 else f"{100 * share:.3g}%"


def show_ms(milliseconds: float | None) -> str:
    """Three digits, which is all that a histogram's percentile is good for."""
    if milliseconds is None:
        return NONE
    number, unit = show_duration(milliseconds * MS).split()
    return f"{float(f'{float(number):.3g}'):g} {unit}"


def show_some(names: list[str], most: int) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def show_settings(settings: Settings) -> str:
    parts = [
        f"horizon {show_duration(settings.horizon)}",
        f"window {show_duration(settings.window)}",
        "release when complete" if settings.release == "complete" else "release at the deadline",
        settings.anchor and f"anchor {settings.anchor}",
        settings.quorum and f"quorum {settings.quorum}",
        settings.proxy != "best" and f"{settings.proxy} proxy",
    ]
    return ", ".join(part for part in parts if isinstance(part, str))


def show_totals(summary: Summary) -> str:
    drops = "".join(f", {summary.dropped[reason]:,} {reason}" for reason in summary.reasons)
    return (
        f"{summary.received:,} received: {summary.delivered:,} delivered{drops}. "
        f"{summary.bundles:,} bundles, {summary.complete:,} complete."
    )


def count_columns(summary: Summary) -> dict[str, list[str]]:
    """Heading -> one cell per path: what became of the messages."""
    paths = summary.paths.values()
    return {
        "received": [f"{path.received:,}" for path in paths],
        "delivered": [f"{path.delivered:,}" for path in paths],
        **{why: [f"{path.dropped[why]:,}" for path in paths] for why in summary.reasons},
        "missing": [f"{path.missing:,}" for path in paths],
        "lost": [f"{path.lost:,}" for path in paths],
    }


def timing_columns(summary: Summary) -> dict[str, list[str]]:
    """Heading -> one cell per path: how late they were."""
    paths = summary.paths.values()
    columns = {
        f"age {key}": [show_ms(path.age_ms[key] if path.age_ms else None) for path in paths]
        for key in PERCENTILES
    }
    return columns | {"clock offset": [show_ms(path.clock_offset_ms) for path in paths]}


def budget_columns(summary: Summary) -> dict[str, list[str]]:
    """Heading -> one cell per path: observed against planned. Empty without a plan."""
    paths = summary.paths.values()
    if all(path.budget is None for path in paths):
        return {}
    return {
        "late or lost": [show_share(path.violation) for path in paths],
        "budget": [show_share(path.budget) for path in paths],
    }


def align(columns: dict[str, list[str]]) -> list[str]:
    """A table's lines. However narrow the terminal, no name is cut and no figure is split."""
    padded = []
    for number, (heading, cells) in enumerate(columns.items()):
        width = max(map(cell_len, (heading, *cells)))
        gaps = ((cell, " " * (width - cell_len(cell))) for cell in (heading, *cells))
        padded.append([gap + cell if number else cell + gap for cell, gap in gaps])
    return ["  ".join(row) for row in zip(*padded, strict=True)]
