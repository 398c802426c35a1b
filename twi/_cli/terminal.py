"""Data goes to standard output and everything else to standard error.

Markup is off on both, so a path named `[red]` stays text.
"""

import sys

import msgspec
from rich.console import Console
from rich.text import Text

out = Console(markup=False, emoji=False, highlight=False)
err = Console(markup=False, emoji=False, highlight=False, stderr=True)

_STYLES = {"note": "cyan", "warning": "yellow", "error": "bold red"}


def tell(kind: str, text: str) -> None:
    """Print a note, warning or error on one unwrapped line."""
    err.print(Text.assemble((f"{kind}: ", _STYLES[kind]), printable(text)), soft_wrap=True)


def print_json(document: object) -> None:
    """As UTF-8, whatever the terminal's encoding: another would not be JSON."""
    sys.stdout.buffer.write(msgspec.json.encode(document) + b"\n")


def printable(text: str) -> str:
    """Spell out control characters, so that users' text cannot drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
