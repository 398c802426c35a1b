"""The parameters of the delay model. Times are milliseconds, as everywhere in the planner."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Self

from planner._errors import require

Span = tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class Cell:
    """A disc with the base station at its centre. Events and sensors are uniform over it."""

    radius_m: float
    """D."""
    frame_ms: float
    """T_f: every transmission attempt takes one frame, and starts on a frame's edge."""

    def __post_init__(self) -> None:
        require(0 < self.radius_m < math.inf, "radius_m must be above zero and finite")
        require(1e-6 <= self.frame_ms < math.inf, "the frame must be at least 1 ns and finite")


@dataclass(frozen=True)
class Retries:
    """A transmission that is tried once a frame, until it succeeds or runs out of attempts."""

    failure: float
    """The chance that one attempt fails (ρ on a hop, ζ for a request, ϵ for a packet)."""
    attempts: int
    """A_max, M_max or N_max."""

    def __post_init__(self) -> None:
        require(0 <= self.failure < 1, "failure must be at least 0 and below 1")
        require(self.attempts >= 1, "attempts must be at least 1")

    @classmethod
    def from_snr(cls, snr_db: float, attempts: int) -> Self:
        """A scheduling request at an uplink SNR γ: ζ = 1 − (1 + γ)^(−1/γ)."""
        require(abs(snr_db) <= 300, "snr_db must be between -300 and 300")
        snr = 10 ** (snr_db / 10)
        return cls(-math.expm1(-math.log1p(snr) / snr), attempts)

    @property
    def drop(self) -> float:
        """The chance that every attempt fails."""
        return self.failure**self.attempts


@dataclass(frozen=True)
class Hop(Retries):
    """A grant-free transmission to the next sensor, and that sensor's computation."""

    compute_ms: Span = (0, 0)

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_compute(self.compute_ms)


@dataclass(frozen=True)
class Path:
    """One causal path: event, first sensor, hops, scheduling request, packet, backhaul."""

    name: str
    _: KW_ONLY
    signal_speed: float
    """v, in m/s."""
    direct: bool = False
    """The base station senses the event itself: no computation, radio or frames."""
    compute_ms: Span = (0, 0)
    """C_1: the first sensor's computation is uniform between these."""
    hops: Sequence[Hop] = ()
    request: Retries | None = None
    """None if the uplink needs no grant."""
    packet: Retries | None = None
    """None if the last sensor is wired to the base station."""
    backhaul_ms: float = 0
    """A fixed allowance for the way from the base station to the gateway."""

    def __post_init__(self) -> None:
        require(0 < self.signal_speed < math.inf, "signal_speed must be above zero and finite")
        require(0 <= self.backhaul_ms < math.inf, "backhaul must be at least zero and finite")
        _check_compute(self.compute_ms)
        require(
            not (self.direct and (self.links or self.compute_ms[1])),
            "a direct path has no compute, hops, request or packet",
        )

    @property
    def links(self) -> dict[str, Retries]:
        """Its transmissions by name, in order."""
        links: dict[str, Retries] = {f"hop {n}": hop for n, hop in enumerate(self.hops, 1)}
        if self.request:
            links["request"] = self.request
        if self.packet:
            links["packet"] = self.packet
        return links

    def longest_lag_ms(self, cell: Cell) -> float:
        """The signal's longest way: the radius to the base station, the diameter to a sensor."""
        return 1000 * cell.radius_m * (1 if self.direct else 2) / self.signal_speed


def _check_compute(span: Span) -> None:
    require(0 <= span[0] <= span[1] < math.inf, "compute needs 0 <= min <= max")
