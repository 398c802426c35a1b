"""The delay model, against closed forms and against draws of the physics."""

import math

import numpy as np
import pytest
from scipy import integrate

from planner import Cell, Hop, Model, Path, PlanError, Retries
from planner._frames import convolve
from planner._physics import sample
from tests.planner.sites import CELL, random_model


def delay_of(cell=CELL, **path):
    return Model(cell, [Path("p", **{"signal_speed": 3e8} | path)]).delays["p"]


def test_a_direct_path_has_no_frames_and_no_drops():
    delay = delay_of(direct=True, signal_speed=300)
    longest = 1000 * 100 / 300
    assert (delay.mean_ms, delay.variance_ms2) == pytest.approx((2 * longest / 3, longest**2 / 18))
    assert delay.drop == 0
    assert delay.miss(longest / 2) == pytest.approx(
        0.75
    )  # the inner quarter of the disc is in time


def test_sensing_follows_the_distance_between_two_points_of_a_disc():
    def density(x):  # in diameters
        return 16 * x / math.pi * (math.acos(x) - x * math.sqrt(1 - x * x))

    pmf = delay_of(signal_speed=1000).pmf  # a diameter takes 20 frames
    shares = [integrate.quad(density, n / 20, (n + 1) / 20)[0] for n in range(20)]
    assert pmf[1:21] == pytest.approx(shares, abs=1e-9)


def test_retries_are_a_truncated_geometric():
    packet = delay_of(packet=Retries(0.5, 3)).stages[-1]
    assert packet.pmf == pytest.approx([0, 4 / 7, 2 / 7, 1 / 7])
    assert (packet.mean_ms, packet.drop) == pytest.approx((110 / 7, 1 / 8))


def test_a_path_is_dropped_if_any_link_runs_out():
    delay = delay_of(hops=[Hop(0.1, 2)], request=Retries(0.2, 2), packet=Retries(0.5, 1))
    assert delay.drop == pytest.approx(1 - 0.99 * 0.96 * 0.5)
    assert delay_of(packet=Retries(0.01, 10)).drop == pytest.approx(1e-20, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("snr_db", "failure"), [(0, 0.5), (10, 1 - 11**-0.1), (-200, 1 - 1 / math.e)]
)
def test_a_request_fails_by_its_snr(snr_db, failure):
    assert Retries.from_snr(snr_db, 3).failure == pytest.approx(failure)


@pytest.mark.parametrize("seed", range(8))
def test_the_pmfs_agree_with_the_physics(seed):
    model, events = random_model(seed), 40_000
    journeys = sample(model.cell, model.paths, events, np.random.default_rng(seed))
    for delay, (_, arrivals) in zip(model.delays.values(), journeys, strict=True):
        deviation, delivered = math.sqrt(delay.variance_ms2), arrivals[np.isfinite(arrivals)]
        assert delivered.mean() == pytest.approx(delay.mean_ms, abs=4 * deviation / events**0.5)
        assert delivered.std() == pytest.approx(deviation, rel=0.02)
        assert delivered.max() <= model.longest_ms
        for horizon in delay.mean_ms + deviation * np.array([-1, 0, 1, 2]):
            assert (arrivals > horizon).mean() == pytest.approx(delay.miss(horizon), abs=0.01)


def test_a_horizon_on_the_edge_of_a_frame_includes_it():
    delay = delay_of(Cell(radius_m=1, frame_ms=0.1), compute_ms=(0.15, 0.15), packet=Retries(0, 1))
    assert (delay.miss(0.299999), delay.miss(0.3)) == (1, 0)  # though 0.3 / 0.1 < 3 in floats


def test_long_pmfs_convolve_as_short_ones_do():
    flat = np.full(8000, 1 / 8000)
    assert np.allclose(convolve(flat, flat), np.convolve(flat, flat), rtol=0, atol=1e-15)


def test_the_costliest_stage_is_the_slowest_on_average():
    assert delay_of(compute_ms=(50, 60), hops=[Hop(0.1, 3)]).costliest.name == "sensing"
    assert delay_of(hops=[Hop(0, 1), Hop(0, 1, (50, 60))]).costliest.name == "hop 2"
    assert delay_of(packet=Retries(0.5, 9), backhaul_ms=15).costliest.name == "packet"


def test_a_huge_retry_limit_costs_no_memory():
    assert delay_of(packet=Retries(0.5, 10**12)).stages[-1].mean_ms == pytest.approx(20)


@pytest.mark.parametrize(
    ("build", "complaint"),
    [
        (lambda: delay_of(Cell(radius_m=1e12, frame_ms=1), signal_speed=300), "not fit in memory"),
        (lambda: delay_of(packet=Retries(1 - 1e-12, 10**12)), "not fit in memory"),
        (lambda: delay_of(compute_ms=(0, 1e12)), "not fit in memory"),
        (
            lambda: Model(CELL, [Path(str(n), signal_speed=0.02) for n in range(30)]),
            "frames in all",
        ),
        (lambda: delay_of(direct=True, signal_speed=1e-12), "over a century"),
        (lambda: delay_of(direct=True, packet=Retries(0, 1)), "a direct path has no"),
        (lambda: delay_of(compute_ms=(2, 1)), "min <= max"),
        (lambda: delay_of(signal_speed=math.nan), "signal_speed"),
        (lambda: Retries(1, 3), "below 1"),
        (lambda: Retries(0.1, 0), "at least 1"),
        (lambda: Cell(radius_m=0, frame_ms=10), "radius_m"),
        (lambda: Model(CELL, []), "at least one path"),
        (lambda: Model(CELL, [Path("p", signal_speed=1e3)] * 2), "2 paths are named 'p'"),
    ],
)
def test_a_model_that_cannot_be_planned_is_refused(build, complaint):
    with pytest.raises(PlanError, match=complaint):
        build()
