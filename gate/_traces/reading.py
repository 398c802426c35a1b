"""What the reader of each format is given, and what it hands back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from gate._core.records import Message, Refusal
from gate._core.settings import Path
from gate._traces.entries import Control
from gate._wire.fields import KEPT_BYTES

SAMPLE = 1000
"""How many lines of a file settle its layout."""

COMMENT_MARKS = ("#", "//", "```")

Row = tuple[int | None, Message | Refusal | Control]
"""An entry whose arrival, in a bad row, may be unknown."""


@dataclass(kw_only=True)
class Reading:
    """The reading of one file."""

    name: str
    stem: str
    """The path of rows that name none."""
    columns: Mapping[str, str]
    scale: int | None
    """Nanoseconds per unit, from `--time-unit`."""
    date_order: str | None
    paths: Mapping[str, Path]
    nodes: Sequence[str]
    notices: dict[str, None] = field(default_factory=dict)
    """In order, each once."""
    units: dict[str, str] = field(default_factory=dict)
    """By column, from a row of units under the header."""
    has_arrivals: bool = True

    def notify(self, text: str) -> None:
        self.notices[text] = None

    def refusal(self, line: int, text: str, fault: object) -> Refusal:
        return Refusal(detail=f"{self.name}, line {line}: {fault}", data=text.strip()[:KEPT_BYTES])
