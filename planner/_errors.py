"""Why the planner gives no plan."""


class PlanError(ValueError):
    """A parameter is out of range, or no horizon meets the target. The text says which."""


class Infeasible(PlanError):
    """Nothing meets the target: the paths drop too much, or are too slow in any cell."""


class Unbounded(PlanError):
    """This method finds no finite horizon, though another may."""


class TooFewSamples(PlanError):
    """The measurements cannot show, at the asked confidence, that any horizon meets the target."""


class TooLarge(PlanError):
    """The model's PMFs would not fit in memory."""


def require(holds: bool, complaint: str) -> None:
    if not holds:
        raise PlanError(complaint)


def require_chance(name: str, value: float) -> None:
    require(0 < value < 1, f"{name} must be above 0 and below 1, not {value:g}")
