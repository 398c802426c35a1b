"""The paper's numerical experiments, redone with the model and solvers that plan real sites."""

import tomllib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from importlib.resources import files
from random import Random
from typing import Any, NamedTuple

import numpy as np

from planner import _cantelli
from planner._cantelli import Moments
from planner._delay import Delay
from planner._errors import require
from planner._frames import Floats, moments
from planner._model import Model
from planner._network import Cell, Hop, Path, Retries
from planner._physics import sample

_SIGNALS = {"light": (3e8, (10, 200)), "sound": (300, (0, 10))}  # speed, and first computation
_SAMPLES_PER_DRAW = 1000


@dataclass(frozen=True)
class Setup:
    """One point of an experiment. What is None is drawn from the paper's table of parameters."""

    paths: int = 2
    most_sensors: int = 1
    frame_ms: float = 10
    radius_m: float = 100
    epsilon: float = 0.1
    hop_success: float | None = None
    hop_attempts: int | None = None
    uplink_success: float | None = None
    uplink_attempts: int | None = None

    @property
    def cell(self) -> Cell:
        return Cell(radius_m=self.radius_m, frame_ms=self.frame_ms)


class Component(NamedTuple):
    """One stage's PMF over frames, and its (mean in ms, variance in ms²), found in three ways."""

    name: str
    pmf: Floats
    sampled_pmf: Floats
    ours: tuple[float, float]
    sampled: tuple[float, float]
    published: tuple[float, float]


class Spread(NamedTuple):
    """A scenario's horizon over the draws, and the mean budget of each path."""

    mean: float
    deviation: float
    budgets: Sequence[float]


class Scenario(NamedTuple):
    name: str
    ours: dict[str, Spread]
    published: dict[str, Spread]


class Band(NamedTuple):
    """The horizon over the draws, at each value of a sweep. Not every band is published."""

    mean: Sequence[float]
    least: Sequence[float] = ()
    most: Sequence[float] = ()


class Sweep(NamedTuple):
    axis: str
    label: str
    values: Sequence[float]
    ours: dict[str, Band]
    published: dict[str, Band]


class Reproduction(NamedTuple):
    """Our results beside the paper's, by method. It calls `cantelli` Optimal."""

    components: list[Component]
    scenarios: list[Scenario]
    sweeps: list[Sweep]


def reproduce_paper(
    *, draws: int = 1000, seed: int = 0, progress: Callable[[int, int], None] | None = None
) -> Reproduction:
    """Redo every experiment on `draws` networks. `progress` is told the steps done and in all."""
    require(2 <= draws <= 10_000, "draws must be from 2 to 10,000")
    require(seed >= 0, "the seed must not be negative")
    paper = tomllib.loads(files("planner").joinpath("_paper.toml").read_text("utf-8"))
    # Several sweeps pass through the same setup, and ε does not change the networks.
    networks = cache(partial(_random_networks, draws=draws, seed=seed))
    experiments: dict[str, Callable[[dict[str, Any]], Any]] = {
        "components": partial(_component, samples=draws * _SAMPLES_PER_DRAW, seed=seed),
        "scenarios": partial(_scenario, draws=draws, seed=seed),
        "sweeps": partial(_sweep, networks=networks),
    }
    steps = [(kind, entry) for kind in experiments for entry in paper[kind]]
    results: dict[str, list[Any]] = {kind: [] for kind in experiments}
    for done, (kind, entry) in enumerate(steps, 1):
        results[kind].append(experiments[kind](entry))
        if progress:
            progress(done, len(steps))
    return Reproduction(**results)


def _component(entry: dict[str, Any], samples: int, seed: int) -> Component:
    cell, compute_ms = Setup().cell, tuple(entry["compute_ms"])
    if "failure" in entry:
        path = Path("T2", signal_speed=3e8, hops=[Hop(entry["failure"], 25, compute_ms)])
    else:
        path = Path("T1", signal_speed=entry["signal_speed"], compute_ms=compute_ms)
    pmf = Delay(path, cell).stages[-1].pmf
    assert pmf is not None
    [journeys] = sample(cell, [path], samples, np.random.default_rng(seed))
    frames = journeys.arrival_ms[np.isfinite(journeys.arrival_ms)] / cell.frame_ms
    frames -= len(path.hops)  # before the hop, seeing light takes exactly one frame
    sampled = np.bincount(frames.round().astype(int), minlength=pmf.size) / frames.size

    def in_ms(pmf: Floats) -> tuple[float, float]:
        mean, variance = moments(pmf)
        return mean * cell.frame_ms, variance * cell.frame_ms**2

    published = tuple(entry["published"])
    return Component(entry["name"], pmf, sampled, in_ms(pmf), in_ms(sampled), published)


def _scenario(entry: dict[str, Any], draws: int, seed: int) -> Scenario:
    setup, random = Setup(), Random(seed)
    networks = [
        [_draw_path(signal, sensors, setup, random) for signal, sensors in entry["paths"]]
        for _ in range(draws)
    ]
    solved = _solve(_moments(networks, setup.cell), setup.epsilon)
    exact = [Model(setup.cell, paths).plan(setup.epsilon, "exact") for paths in networks]
    solved["exact"] = (
        np.array([plan.horizon_ms for plan in exact]),
        np.array([list(plan.budgets.values()) for plan in exact]),
    )
    ours = {
        method: Spread(float(horizons.mean()), float(horizons.std()), budgets.mean(0).tolist())
        for method, (horizons, budgets) in solved.items()
    }
    published = {method: Spread(**entry[method]) for method in ("cantelli", "uniform")}
    return Scenario(entry["name"], ours, published)


def _sweep(entry: dict[str, Any], networks: Callable[[Setup], Moments]) -> Sweep:
    points = []
    for value in entry["values"]:
        setup = Setup(**entry["setup"], **{entry["vary"]: value})
        points.append(_solve(networks(replace(setup, epsilon=0)), setup.epsilon))
    ours = {}
    for method in ("cantelli", "uniform"):
        horizons = np.array([point[method][0] for point in points])
        ours[method] = Band(*(sum_up(horizons, 1).tolist() for sum_up in (np.mean, np.min, np.max)))
    published = {method: Band(**entry[method]) for method in ours}
    return Sweep(entry["axis"], entry["label"], entry["values"], ours, published)


def _solve(networks: Moments, target: float) -> dict[str, tuple[Floats, Floats]]:
    """Horizons and budgets by method, with two liberties that a real plan never takes."""
    # The paper relaxes a target that the drops would break...
    epsilon = np.maximum(target, networks.drop.sum(-1) + 1e-4)
    optimal = _cantelli.optimal_horizon(networks, epsilon)
    # ...and its finite maxima for Uniform imply a cap of α ≤ 1 − 10⁻⁵, which it does not state.
    budgets = _cantelli.uniform_budgets(networks.drop, epsilon)
    capped = np.maximum(budgets, networks.drop + (1 - networks.drop) * 1e-5)
    return {
        "cantelli": (optimal, _cantelli.miss_bounds(networks, optimal)),
        "uniform": (_cantelli.horizons_within(networks, capped).max(-1), budgets),
    }


def _random_networks(setup: Setup, draws: int, seed: int) -> Moments:
    random = Random(seed)

    def network() -> list[Path]:
        # The paper allows one direct path, and is silent on the rest: here a second one is
        # redrawn with sensors, and a fair coin picks each path's signal.
        paths: list[Path] = []
        for _ in range(setup.paths):
            sensors = random.randint(any(path.direct for path in paths), setup.most_sensors)
            paths.append(_draw_path(random.choice(list(_SIGNALS)), sensors, setup, random))
        return paths

    return _moments([network() for _ in range(draws)], setup.cell)


def _draw_path(signal: str, sensors: int, setup: Setup, random: Random) -> Path:
    def link(
        failures: tuple[float, float],
        limits: tuple[int, int],
        success: float | None,
        attempts: int | None,
    ) -> tuple[float, int]:
        # Drawn even if fixed, so that all points of a sweep see the same topologies.
        failure, limit = random.uniform(*failures), random.randint(*limits)
        return failure if success is None else 1 - success, attempts or limit

    name, (speed, compute_ms) = f"{signal}, {sensors} sensors", _SIGNALS[signal]
    if not sensors:
        return Path(name, signal_speed=speed, direct=True)
    hop = setup.hop_success, setup.hop_attempts
    uplink = setup.uplink_success, setup.uplink_attempts
    return Path(
        name,
        signal_speed=speed,
        compute_ms=compute_ms,
        hops=[Hop(*link((0.05, 0.15), (2, 5), *hop), (0, 10)) for _ in range(sensors - 1)],
        request=Retries(*link((0.05, 0.10), (2, 5), *uplink)),
        packet=Retries(*link((0.01, 0.10), (3, 7), *uplink)),
    )


def _moments(networks: list[list[Path]], cell: Cell) -> Moments:
    delays = (Delay(path, cell) for paths in networks for path in paths)
    rows = np.array([(delay.mean_ms, delay.variance_ms2, delay.drop) for delay in delays])
    return Moments(*rows.T.reshape(3, len(networks), -1))
