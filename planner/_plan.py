"""A plan, and what is common to making one from a model and from measurements."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import ROUND_FLOOR, Context
from typing import Literal, NamedTuple, get_args

import numpy as np

from planner import _cantelli
from planner._cantelli import Moments
from planner._errors import Infeasible, Unbounded, require, require_chance

Method = Literal["cantelli", "uniform", "exact"]
METHODS: tuple[Method, ...] = get_args(Method)

NS_PER_MS = 1_000_000
LONGEST_MS = 3e12  # about a century, which still fits the gate's 64-bit nanoseconds


class PathPlan(NamedTuple):
    name: str
    mean_ms: float
    variance_ms2: float
    drop: float
    budget: float
    """ε_k: the chance allowed for this path to be dropped or late."""


@dataclass(frozen=True, kw_only=True)
class Plan:
    """With this horizon, every path is on time for all but at most `epsilon` of the events."""

    method: Method
    epsilon: float
    horizon_ms: float
    """The paper's TWI (Δ), rounded up to a nanosecond."""
    paths: tuple[PathPlan, ...]

    @property
    def budgets(self) -> dict[str, float]:
        return {path.name: path.budget for path in self.paths}


class Planner(ABC):
    """Plans for named paths. A subclass knows their distributions, and so the exact method."""

    default_method: Method = "cantelli"

    def __init__(self, names: Sequence[str], moments: Moments) -> None:
        self._names = names
        self._moments = moments

    def plan(self, epsilon: float, method: Method | None = None) -> Plan:
        """Find the least horizon at which the paths' chances of a miss sum to at most `epsilon`."""
        require_chance("epsilon", epsilon)
        method = self._checked(method)
        self._require_feasible(epsilon)
        if method == "uniform":
            return self._uniform(epsilon)
        if method == "exact":
            horizon_ms = _whole_nanoseconds(self._exact_horizon(epsilon))
            return self._plan(method, epsilon, horizon_ms, self._exact_budgets(horizon_ms, epsilon))
        horizon_ms = float(_cantelli.optimal_horizon(self._moments, epsilon))
        if horizon_ms > LONGEST_MS:
            raise Unbounded(
                f"Cantelli's bound gives no finite horizon: the drops take all of "
                f"epsilon = {epsilon:g}; raise it, or use the exact method"
            )
        horizon_ms = _whole_nanoseconds(horizon_ms)
        return self._plan(method, epsilon, horizon_ms, self._budgets(horizon_ms, method))

    def assess(self, horizon_ms: float, method: Method | None = None) -> Plan:
        """The inverse of `plan`: the least `epsilon` that a method can promise for a horizon."""
        require(0 < horizon_ms <= LONGEST_MS, "the horizon must be above zero and under a century")
        method = self._checked(method)
        budgets = self._budgets(horizon_ms, method)
        return self._plan(method, min(sum(budgets), 1.0), horizon_ms, budgets)

    @abstractmethod
    def misses(self, horizon_ms: float) -> dict[str, float]:
        """Each path's chance of being dropped or late, with no margin for doubt."""

    @abstractmethod
    def _exact_horizon(self, epsilon: float) -> float: ...

    def _exact_budgets(self, horizon_ms: float, epsilon: float | None = None) -> list[float]:
        return list(self.misses(horizon_ms).values())

    def _checked(self, method: Method | None) -> Method:
        require(method in (None, *METHODS), f"unknown method {method!r}: use {', '.join(METHODS)}")
        return method or self.default_method

    def _budgets(self, horizon_ms: float, method: Method) -> list[float]:
        if method == "exact":
            return self._exact_budgets(horizon_ms)
        bounds = _cantelli.miss_bounds(self._moments, horizon_ms)
        return list(np.full_like(bounds, bounds.max()) if method == "uniform" else bounds)

    def _uniform(self, epsilon: float) -> Plan:
        budgets = _cantelli.uniform_budgets(self._moments.drop, epsilon)
        horizons = _cantelli.horizons_within(self._moments, budgets)
        if horizons.max() > LONGEST_MS:
            raise Unbounded(
                f"the uniform baseline is unbounded: an even share of epsilon = {epsilon:g} is "
                f"no more than the drop of {self._blame(np.flatnonzero(horizons > LONGEST_MS))}; "
                "use the cantelli or exact method"
            )
        return self._plan("uniform", epsilon, _whole_nanoseconds(horizons.max()), budgets)

    def _require_feasible(self, epsilon: float) -> None:
        drops = self._moments.drop
        total = float(drops.sum())
        if total <= epsilon:
            return
        four_digits = Context(prec=4, rounding=ROUND_FLOOR)
        least = float(four_digits.create_decimal(total).next_plus(four_digits))
        advice = f"the smallest epsilon that would do is {least:g}"
        raise Infeasible(
            f"no horizon meets epsilon = {epsilon:g}: the drops alone sum to {total:.3g}, "
            f"from {self._blame(np.flatnonzero(drops))}; "
            + (advice if least < 1 else "no epsilon below 1 would do")
        )

    def _blame(self, paths: Iterable[np.intp], most: int = 5) -> str:
        """Name these paths with their drops, worst first."""
        drops = self._moments.drop
        worst = sorted(map(int, paths), key=lambda k: -drops[k])
        named = ", ".join(f"{self._names[k]!r} ({drops[k]:.3g})" for k in worst[:most])
        return named + (f" and {len(worst) - most} more" if len(worst) > most else "")

    def _plan(
        self, method: Method, epsilon: float, horizon_ms: float, budgets: Iterable[float]
    ) -> Plan:
        rows = zip(self._names, *self._moments, budgets, strict=True)
        paths = tuple(PathPlan(name, *map(float, figures)) for name, *figures in rows)
        # Plain floats, not numpy's, so that any encoder takes them.
        epsilon, horizon_ms = float(epsilon), float(horizon_ms)
        return Plan(method=method, epsilon=epsilon, horizon_ms=horizon_ms, paths=paths)


def _whole_nanoseconds(horizon_ms: float) -> float:
    """The least positive whole number of nanoseconds that is not below the horizon."""
    nanoseconds = max(math.floor(horizon_ms * NS_PER_MS), 1)
    return (nanoseconds + (nanoseconds / NS_PER_MS < horizon_ms)) / NS_PER_MS
