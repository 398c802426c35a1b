"""Plans from measured delays, with a confidence that allows for the sample's size and for bursts.

The quantity to bound is y, the sum over the paths of the share of messages lost or late. Misses
are rare and come in bursts, so they are taken as a Poisson count of clumps, each adding φ to y:

    y ≤ φ · Γ⁻¹(confidence; observed y / φ + 1)

For one path and independent delays, φ = 1/n and this is the exact Poisson limit. In general
φ = Var(y) / y, and the variance is read from how y differs between consecutive blocks of the
sample (batch means). Bounding the sum, not each path, spares a Bonferroni penalty per path.
"""

import math
from bisect import bisect_left
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from planner._cantelli import Moments
from planner._errors import TooFewSamples, require
from planner._frames import Floats
from planner._plan import LONGEST_MS, Planner

# Fewer blocks see longer bursts, more estimate the variance better; 10 to 30 is the usual advice.
BLOCKS = 20


class Measurements(Planner):
    """Each path's delays in the order sent, in milliseconds, with `inf` for a lost message.

    The exact method, which is the default here, works on the delays themselves and keeps to
    `confidence`. The other two take the sample's mean, variance and loss for the true ones.
    """

    default_method = "exact"

    def __init__(self, delays_ms: Mapping[str, ArrayLike], *, confidence: float = 0.95) -> None:
        require(0.5 < confidence < 1, f"confidence must be between 0.5 and 1, not {confidence:g}")
        require(bool(delays_ms), "there are no measurements")
        self.confidence = confidence
        self.delays_ms = {name: np.asarray(row, np.float64) for name, row in delays_ms.items()}
        rows = [_moments(name, delays) for name, delays in self.delays_ms.items()]
        super().__init__(list(self.delays_ms), Moments(*np.array(rows).T))
        self._sorted = [np.sort(delays) for delays in self.delays_ms.values()]
        self._sizes = np.array([delays.size for delays in self._sorted])
        seen = np.unique(np.concatenate(self._sorted))
        self._horizons = seen[np.isfinite(seen)]  # y only changes at these

    def misses(self, horizon_ms: float) -> dict[str, float]:
        """The share of each path's sample that is lost, or later than the horizon."""
        return dict(zip(self.delays_ms, self._observed(horizon_ms).tolist(), strict=True))

    def _observed(self, horizon_ms: float) -> Floats:
        timely = [delays.searchsorted(horizon_ms, "right") for delays in self._sorted]
        return np.asarray((self._sizes - timely) / self._sizes)

    def _exact_horizon(self, epsilon: float) -> float:
        def looks_enough(horizon_ms: float) -> bool:
            return bool(self._observed(horizon_ms).sum() <= epsilon)

        # φ is measured where the sample itself just meets the target, and kept for longer
        # horizons: out there too few misses are left to show how they clump.
        first = bisect_left(self._horizons, True, key=looks_enough)
        clump = self._clump(self._horizons[first])

        def is_enough(horizon_ms: float) -> bool:
            return self._upper(self._observed(horizon_ms).sum(), clump) <= epsilon

        found = bisect_left(self._horizons, True, first, key=is_enough)
        if found == self._horizons.size:
            raise self._too_few(epsilon, clump)
        return float(self._horizons[found])

    def _exact_budgets(self, horizon_ms: float, epsilon: float | None = None) -> list[float]:
        """Each path's observed share, plus a part of the margin that goes by its standard error."""
        observed = self._observed(horizon_ms)
        if epsilon is None:
            epsilon = self._upper(observed.sum(), self._clump(horizon_ms))
        errors = np.sqrt(observed * self._sizes + 1) / self._sizes
        return list(np.minimum(observed + (epsilon - observed.sum()) * errors / errors.sum(), 1))

    def _upper(self, observed: float, clump: float) -> float:
        from scipy.special import gammaincinv  # slow to import, and no model needs it

        return clump * float(gammaincinv(observed / clump + 1, self.confidence))

    def _clump(self, horizon_ms: float) -> float:
        """φ, and never less than what one message of the smallest sample adds to y."""
        from scipy.special import ndtri, stdtrit

        one_message = 1 / int(self._sizes.min())
        blocks = min(BLOCKS, int(self._sizes.max()))
        # Summing the paths within a block also counts the bursts that hit several at once.
        observed, excess = 0.0, np.zeros(blocks)
        for delays in self.delays_ms.values():
            missed = _after_warm_up(delays > horizon_ms)
            block = np.arange(missed.size) * blocks // missed.size
            observed += missed.mean()
            excess += np.bincount(block, missed - missed.mean(), blocks) / missed.size
        if blocks < 2 or not excess.any():
            return one_message
        # A burst that spans blocks makes neighbours alike: allow for that as in an AR(1) series.
        alike = max(0.0, float(excess[1:] @ excess[:-1] / (excess @ excess)))
        variance = blocks * excess.var(ddof=1) * (1 + alike) / (1 - alike)
        # The variance is itself an estimate: widen it as Student's t widens the normal.
        widening = (stdtrit(blocks - 1, self.confidence) / ndtri(self.confidence)) ** 2
        return max(one_message, float(widening * variance / observed))

    def _too_few(self, epsilon: float, clump: float) -> TooFewSamples:
        """φ falls as 1/n: find the n at which the bound would pass, were the losses all."""
        fewest, lost = int(self._sizes.min()), float(self._moments.drop.sum())
        name = self._names[int(self._sizes.argmin())]

        def is_enough(size: int) -> bool:
            return self._upper(lost, clump * fewest / size) <= epsilon

        sizes = range(fewest, 10**12)
        needed = fewest + bisect_left(sizes, True, key=is_enough)
        advice = f"about {needed:,} are needed" if needed in sizes else "no number would do"
        bursts = clump * fewest
        return TooFewSamples(
            f"too few samples to show epsilon = {epsilon:g} with {100 * self.confidence:g}% "
            f"confidence: path {name!r} has {fewest:,}, and {advice}"
            + (f" (misses come about {bursts:.0f} at a time)" if bursts >= 2 else "")
        )


def _after_warm_up(missed: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Cut off a short run of misses at the very start, as when a link is being set up.

    They still count as misses. But every path of a recording starts at once, so they would pass
    for one large burst that might strike again at any time.
    """
    first_timely = int(missed.argmin())
    return missed[first_timely:] if first_timely * BLOCKS <= missed.size else missed


def _moments(name: str, delays: Floats) -> tuple[float, float, float]:
    delivered = delays[delays != math.inf]
    require(delays.ndim == 1 and delivered.size > 0, f"path {name!r} needs a list of delays")
    require(
        bool((np.abs(delivered) <= LONGEST_MS).all()),
        f"path {name!r} has a delay that is not a number, or over a century",
    )
    variance = delivered.var(ddof=1) if delivered.size > 1 else 0.0
    return float(delivered.mean()), float(variance), 1 - delivered.size / delays.size
