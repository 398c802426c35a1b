"""What follows from the settings, worked out once and shared by every cell."""

from gate._core.held import Held, OpenBundle
from gate._core.settings import Settings
from gate._core.usefulness import event_time
from gate._durations import show_duration


class Rules:
    def __init__(self, settings: Settings) -> None:
        paths = settings.paths
        self.ranks = {path.name: rank for rank, path in enumerate(paths)}
        self.every_path = (1 << len(paths)) - 1
        self._required = [(1 << rank, p.name) for rank, p in enumerate(paths) if p.required]
        self.required = sum(bit for bit, _ in self._required)
        self.reach = settings.window + max(path.lag[1] - path.lag[0] for path in paths)
        """The farthest apart that the `high` ends of one event's messages can lie."""
        self.nodes = frozenset(path.node or path.name for path in paths)
        self.relays = frozenset(settings.relays) - self.nodes
        self.replan(settings)

    def replan(self, settings: Settings) -> None:
        """Adopt settings that differ in no more than the horizon and the budgets."""
        self.settings = settings
        self.reliability = {p.name: 1 - p.budget for p in settings.paths if p.budget is not None}
        self.memory = 2 * settings.horizon + settings.max_future + self.reach
        """How long after it arrived a message can still bear on the fate of a fresh one."""

    def suffices(self, paths: int) -> bool:
        """Whether a bundle with these paths need wait for no more."""
        quorum = self.settings.quorum
        if quorum is None:
            return paths & self.required == self.required
        return paths.bit_count() >= quorum

    def missing(self, paths: int) -> list[str]:
        if paths & self.required == self.required:
            return []
        return [name for bit, name in self._required if not paths & bit]

    def missed(self, bounds: Held | OpenBundle, now: int, deadline: str) -> str | None:
        """Say by how much the deadline of these bounds has passed, if it has."""
        late = now - event_time(bounds, self.settings) - self.settings.horizon
        return f"arrived {show_duration(late)} after {deadline}" if late > 0 else None

    def missed_alone(self, held: Held, now: int) -> str | None:
        """The conservative proxy's verdict on a message with no partner to narrow its interval."""
        if self.settings.proxy == "best":
            return None
        return self.missed(held, now, "its own deadline, by the conservative proxy")
