"""The plan file: a horizon and each path's violation budget, as JSON."""

from msgspec import Struct


class PlanPath(Struct, frozen=True, kw_only=True):
    name: str
    mean_ms: float
    variance_ms2: float
    drop: float
    budget: float


class Plan(Struct, frozen=True, kw_only=True):
    format: int = 1
    method: str
    epsilon: float
    horizon_ms: float
    paths: tuple[PlanPath, ...]
