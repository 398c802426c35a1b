"""What is public stays. `python -m tests.test_public` lists it as `public.txt` records it."""

import dataclasses
import inspect
from pathlib import Path

import typer

import gate
import planner
import twi
from twi._cli import app

PACKAGES = gate, planner, twi
RECORD = Path(__file__).with_name("public.txt")


def signature(function):
    """Names and kinds of the parameters, with `=` on those that may be left out."""
    parts = [
        each.replace(annotation=each.empty, default=each.empty if each.default is each.empty else 0)
        for each in inspect.signature(function).parameters.values()
        if each.name not in ("self", "cls")
    ]
    return str(inspect.Signature(parts)).replace("=0", "=")


def is_ours(kind):
    return kind.__module__.partition(".")[0] in [package.__name__ for package in PACKAGES]


def members(name, kind):
    if issubclass(kind, Exception):
        yield f"{name} < {kind.__base__.__name__}"
    else:
        yield f"{name}{signature(kind)}"
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    defined = {key for base in filter(is_ours, kind.__mro__) for key in vars(base)}
    for key in sorted(key for key in {*fields, *defined} if not key.startswith("_")):
        member = getattr(kind, key, None)
        yield f"{name}.{key}{signature(member) if callable(member) else ''}"


def surface():
    for package in PACKAGES:
        for key in package.__all__:
            name, thing = f"{package.__name__}.{key}", getattr(package, key)
            if inspect.isclass(thing):
                yield from members(name, thing)
            else:
                yield f"{name}{signature(thing) if inspect.isroutine(thing) else ''}"
    for name, command in typer.main.get_command(app).commands.items():
        for parameter in command.params:
            yield from (f"twi {name} {flag}" for flag in parameter.opts if flag.startswith("-"))


def test_nothing_public_has_gone_or_changed():
    current = set(surface())
    assert [line for line in RECORD.read_text().splitlines() if line not in current] == []


def test_nothing_is_public_by_accident():
    recorded = RECORD.read_text().splitlines()
    assert [line for line in surface() if line not in recorded] == []


if __name__ == "__main__":
    print(*surface(), sep="\n")
