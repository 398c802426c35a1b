"""Drive the gate on virtual time: the clock is each entry's arrival."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from gate._core.gate import Gate
from gate._core.records import Outcome
from gate._core.settings import Settings
from gate._traces.entries import Control, Entry


def replay(
    entries: Iterable[Entry], settings: Settings, *, recorded_plans: bool = True
) -> Iterator[Outcome]:
    """Yield the bundles and drops that a gateway would have published, in its order.

    A gateway's recording also holds its starts, flushes and plans. With `recorded_plans` off,
    the horizon and budgets of `settings` stay in force throughout.
    """
    gate = Gate(settings)
    now = None
    for arrival, item in entries:
        if not isinstance(item, Control):
            yield from gate.offer(item, arrival)
        elif item.control == "flush":
            yield from gate.flush(arrival)
        else:
            if recorded_plans:
                settings = under_recorded_plan(settings, item)
            if item.control == "plan":
                yield from gate.reconfigure(settings, arrival)
            else:  # The last process is known to have lived until `now`, and no longer.
                yield from gate.advance(now) if now is not None else ()
                gate = Gate(settings)
        now = arrival
    yield from gate.drain()


def under_recorded_plan(settings: Settings, control: Control) -> Settings:
    """The settings with the horizon and budgets that `control` recorded, where it did."""
    paths = settings.paths
    if control.budgets is not None:
        paths = [replace(path, budget=control.budgets.get(path.name)) for path in paths]
    return replace(settings, horizon=control.horizon or settings.horizon, paths=paths)
