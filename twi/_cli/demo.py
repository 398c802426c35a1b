"""`twi demo`: everything at once, on free ports."""

import asyncio
import logging
from typing import Annotated

import typer

from gate import InputError
from twi._cli.terminal import out


def demo(
    seconds: Annotated[float, typer.Option(metavar="N", help="How long the storm lasts.")] = 25,
) -> None:
    """Watch a simulated storm pass through a real broker and the gateway."""
    from twi._demo import run_demo

    if not 0 < seconds <= 86_400:
        raise InputError("--seconds takes a number above zero, and at most a day")
    logging.getLogger("twi").setLevel(logging.ERROR)  # the table shows the drops
    asyncio.run(run_demo(seconds, out))
