"""The paper's two algorithms, which need only each path's mean, variance and drop.

Paths run along the last axis of every array, so one call can solve a thousand networks.
"""

from typing import NamedTuple

import numpy as np

from planner._frames import Floats


class Moments(NamedTuple):
    mean_ms: Floats
    """μ_k."""
    variance_ms2: Floats
    """σ_k²."""
    drop: Floats
    """p_k."""


def miss_bounds(paths: Moments, horizon_ms: float | Floats) -> Floats:
    """ε_k = p + (1 − p) σ² / (σ² + y²) for the margin y = Δ − μ: Cantelli's inequality.

    The paper raises every α = y² / (σ² + y²) to 1/4, which the inequality does not prove.
    """
    margin = np.expand_dims(horizon_ms, -1) - paths.mean_ms
    spread = np.maximum(paths.variance_ms2 + margin**2, np.finfo(float).tiny)  # not 0 / 0
    late = np.where(margin < 0, 1.0, paths.variance_ms2 / spread)
    return paths.drop + (1 - paths.drop) * late


def optimal_horizon(paths: Moments, epsilon: float | Floats) -> Floats:
    """Algorithm 1: bisect for the least horizon whose bounds sum to at most ε. May be infinite."""
    slack = epsilon - paths.drop.sum(-1)
    low = paths.mean_ms.max(-1)
    # Each path is late with a chance below σ² / y², so a margin of √(Σσ² / slack) is enough.
    high = low + _margin(paths.variance_ms2.sum(-1), slack)
    for _ in range(64):  # more halvings than a float has bits
        middle = (low + high) / 2
        enough = miss_bounds(paths, middle).sum(-1) <= epsilon
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return np.asarray(high)


def uniform_budgets(drop: Floats, epsilon: float | Floats) -> Floats:
    """ε_k = max(p_k, τ), for the level τ at which they sum to ε."""
    # If the j largest drops stand above τ, the others share the rest. The true j gives the least.
    largest = np.flip(np.sort(drop), -1)
    rest = np.expand_dims(epsilon, -1) - (largest.cumsum(-1) - largest)
    level = (rest / np.arange(drop.shape[-1], 0, -1)).min(-1, keepdims=True)
    budgets: Floats = np.maximum(drop, level)
    return budgets


def horizons_within(paths: Moments, budgets: Floats) -> Floats:
    """Algorithm 2 takes the greatest of these: μ + σ √(α / (1 − α)), α = (1 − ε_k) / (1 − p)."""
    return paths.mean_ms + _margin(paths.variance_ms2 * (1 - budgets), budgets - paths.drop)


def _margin(variance: Floats, slack: Floats) -> Floats:
    """√(variance / slack). With no slack that is infinite, unless nothing varies."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(variance > 0, np.sqrt(variance / np.maximum(slack, 0)), 0.0)
