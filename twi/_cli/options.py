"""Options shared by the commands that read traces."""

from collections.abc import Iterable
from typing import Annotated

import typer

from gate import InputError

MapOption = Annotated[
    list[str] | None,
    typer.Option(
        "--map",
        metavar="FIELD=COLUMN",
        help="The column that holds a field, by name or by number from 1. Fields: ts, arrival, "
        "path, cell, node, counter, vc, origin, event, hlc, data. Repeatable.",
    ),
]
TimeUnitOption = Annotated[
    str | None,
    typer.Option(
        "--time-unit",
        metavar="UNIT",
        help="The unit of times that are not epoch times: s, ms, us or ns. "
        "For dates such as 01/02/2024, their order: dmy or mdy.",
    ),
]


def parse_map(pairs: Iterable[str] | None) -> dict[str, str]:
    """Turn the values of `--map` into field -> column, as `Trace` takes it."""
    columns: dict[str, str] = {}
    for pair in pairs or ():
        field, _, column = (part.strip() for part in pair.partition("="))
        if not (field and column):
            raise InputError(f"--map {pair!r}: write FIELD=COLUMN, as in --map ts=timestamp")
        if columns.setdefault(field.casefold(), column) != column:
            raise InputError(f"--map gives two columns for {field!r}")
    return columns
