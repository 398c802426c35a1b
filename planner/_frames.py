"""How many frames each stage of a path takes, as a PMF: `pmf[n]` is the chance of n frames."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from planner._network import Retries, Span

Floats = NDArray[np.float64]

_NEGLIGIBLE = 1e-30


class Frames(NamedTuple):
    """A random number of frames."""

    pmf: Floats
    mean: float
    variance: float


def in_frames(time_ms: float, frame_ms: float) -> float:
    """Divide, and round off the error that would make 1.1 / 0.1 spill into a twelfth frame."""
    return round(time_ms / frame_ms, 9)


def likely_attempts(link: Retries) -> int:
    """The retry limit, less the attempts that are too rare to change any result."""
    if link.failure == 0:
        return 1
    return min(link.attempts, math.ceil(math.log(_NEGLIGIBLE, link.failure)))


def attempts(link: Retries) -> Frames:
    """Truncated geometric: P(a) = ρ^(a−1) (1 − ρ) / (1 − ρ^A), given that one succeeds."""
    # There are only a few terms, for which plain Python is quicker than numpy.
    weights = [link.failure**failed for failed in range(likely_attempts(link))]
    total = sum(weights)
    pmf = [0.0] + [weight / total for weight in weights]
    mean = sum([count * chance for count, chance in enumerate(pmf)])
    variance = sum([(count - mean) ** 2 * chance for count, chance in enumerate(pmf)])
    return Frames(np.array(pmf), mean, variance)


@lru_cache(maxsize=16)
def computing(compute_ms: Span, frame_ms: float) -> Frames:
    """⌈C / T_f⌉ for a uniform C: each frame gets the share of the span that falls in it."""
    low, high = (in_frames(bound, frame_ms) for bound in compute_ms)
    edges = np.arange(math.ceil(high) + 1.0)
    return _from_tail(np.clip((high - edges) / (high - low), 0, 1) if high > low else edges < high)


@lru_cache(maxsize=16)
def sensing(lag_ms: float, compute_ms: Span, frame_ms: float) -> Frames:
    """N_1 = ⌈(T + C) / T_f⌉, for the event-to-sensor time T in [0, lag] and a uniform C."""
    low, high = (in_frames(bound, frame_ms) for bound in compute_ms)
    lag = max(lag_ms / frame_ms, 1e-12)
    edges = np.arange(math.floor(high + lag) + 2.0)
    # P(T + C > z) is the mean of P(T > z − c) over c, which is a difference of two integrals of
    # T's tail. Over a very short span that difference is all rounding, so take the midpoint.
    if high - low < 1e-6 * lag:
        return _from_tail(_distance_tail((edges - (low + high) / 2) / lag))
    beyond_high, beyond_low = _distance_excess((edges - [[high], [low]]) / lag)
    return _from_tail((beyond_high - beyond_low) * lag / (high - low))


def add(first: Frames, second: Frames) -> Frames:
    """The sum of two independent numbers of frames."""
    pmf = convolve(first.pmf, second.pmf)
    return Frames(pmf, first.mean + second.mean, first.variance + second.variance)


def convolve(first: Floats, second: Floats) -> Floats:
    """The PMF of a sum of two independent stages."""
    # The direct sum keeps tiny tails accurate; the FFT is only good to about 1e-16 of the peak.
    if first.size * second.size <= 50_000_000:
        return np.convolve(first, second).astype(np.float64, copy=False)
    from scipy.signal import fftconvolve  # slow to import, and seldom needed

    return np.maximum(fftconvolve(first, second), 0, dtype=np.float64)


def moments(pmf: Floats) -> tuple[float, float]:
    """Mean and variance, in frames."""
    frames = np.arange(pmf.size, dtype=np.float64)
    mean = float(pmf.dot(frames))
    frames -= mean
    return mean, float(pmf.dot(frames * frames))


def _from_tail(tail: Floats | NDArray[np.bool_]) -> Frames:
    """Turn P(N > n) into P(N = n). The result is cached and shared, so it is read-only."""
    falling = np.minimum.accumulate(np.maximum(np.concatenate(([1.0], tail)), 0))
    pmf = falling[:-1] - falling[1:]
    pmf.flags.writeable = False
    return Frames(pmf, *moments(pmf))


def _distance_tail(x: Floats) -> Floats:
    """P(R > x), where R is the distance between two random points of a disc, in diameters."""
    x = np.clip(x, 0, 1)
    return 2 / np.pi * ((1 - 4 * x**2) * np.arccos(x) + x * (1 + 2 * x**2) * np.sqrt(1 - x**2))


def _distance_excess(x: Floats) -> Floats:
    """E[max(R − x, 0)]: the integral of `_distance_tail` from x on."""
    y = np.clip(x, 0, 1)
    arc = (4 * y**3 / 3 - y) * np.arccos(y)
    chord = (32 - 29 * y**2 - 18 * y**4) * np.sqrt(1 - y**2) / 45
    excess: Floats = 2 / np.pi * (arc + chord) - np.minimum(x, 0)
    return excess
