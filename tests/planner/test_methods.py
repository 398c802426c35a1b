"""The three methods and their inverses."""

import doctest
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

import planner
from planner import Infeasible, Model, Path, PlanError, Retries, Unbounded, suggest_window
from planner._plan import METHODS
from tests.planner.sites import CELL, random_model


@pytest.mark.parametrize(
    ("epsilon", "method", "horizon_ms"),
    [
        (0.1, "cantelli", 780.381),
        (0.1, "uniform", 1096.324),
        (0.1, "exact", 530),
        (0.01, "cantelli", 1931.675),
        (0.01, "uniform", 2797.357),
        (0.01, "exact", 640),
        (0.002, "cantelli", 5891.450),
        (0.002, "exact", 680),
    ],
)
def test_lightning_matches_an_independent_implementation(lightning, epsilon, method, horizon_ms):
    assert lightning.plan(epsilon, method).horizon_ms == pytest.approx(horizon_ms, abs=0.0005)


@pytest.mark.parametrize(
    ("method", "budgets"),
    [
        ("cantelli", [0, 0.091192, 0.008808]),
        ("uniform", [0.1 / 3] * 3),
        ("exact", [0, 0.091484, 0.001218]),
    ],
)
def test_and_so_do_its_budgets(lightning, method, budgets):
    assert list(lightning.plan(0.1, method).budgets.values()) == pytest.approx(budgets, abs=5e-7)


def test_an_unbounded_baseline_names_the_path(lightning):
    with pytest.raises(Unbounded, match=r"uniform baseline is unbounded.*'traffic'"):
        lightning.plan(0.002, "uniform")


@pytest.mark.parametrize("method", METHODS)
def test_an_infeasible_target_says_what_would_do(lightning, method):
    with pytest.raises(Infeasible, match=r"sum to 0.00126, from 'traffic' .* 'thunder'") as error:
        lightning.plan(0.001, method)
    least = float(str(error.value).split()[-1])
    assert lightning.plan(least, "cantelli").epsilon == least
    with pytest.raises(Infeasible):
        lightning.plan(least * 0.999, method)


@pytest.mark.parametrize("seed", range(60))
def test_every_plan_keeps_its_promise_and_exact_is_the_least(seed):
    model, epsilon = random_model(seed), (0.05, 0.1, 0.5, 0.9)[seed % 4]
    cantelli, uniform, exact = (model.plan(epsilon, method) for method in METHODS)
    assert exact.horizon_ms <= cantelli.horizon_ms <= uniform.horizon_ms + 2e-6
    for plan in (cantelli, uniform, exact):
        assert sum(plan.budgets.values()) <= epsilon + 1e-12
        for name, miss in model.misses(plan.horizon_ms).items():
            assert miss <= plan.budgets[name] + 1e-12
    assert sum(model.misses(exact.horizon_ms - 1e-6).values()) > epsilon


@pytest.mark.parametrize("seed", range(12))
def test_cantelli_agrees_with_a_general_solver_on_the_convex_program(seed):
    """Minimise Δ over (Δ, α): μ + σ √(α / (1 − α)) ≤ Δ on each path, and Σ 1 − (1 − p) α ≤ ε."""
    plan = random_model(seed).plan(0.1)
    mean, variance, drop = np.array([path[1:4] for path in plan.paths]).T

    # The variables are Δ in seconds and log(1 − α), so that all are of one size.
    def timely(x):
        return x[0] - (mean + np.sqrt(variance * np.expm1(-x[1:]))) / 1000

    def within_budget(x):
        return 1 - (drop + (1 - drop) * np.exp(x[1:])).sum() / 0.1

    solved = optimize.minimize(
        lambda x: x[0],
        [20, *np.full(mean.size, -5.0)],
        method="SLSQP",
        bounds=[(0, None), *[(-30, np.log(0.75))] * mean.size],
        constraints=[{"type": "ineq", "fun": f} for f in (timely, within_budget)],
        options={"ftol": 1e-9, "maxiter": 500},
    )
    assert solved.success
    assert plan.horizon_ms == pytest.approx(1000 * solved.x[0], rel=1e-6)


def test_a_loose_target_is_not_clipped_to_a_claim_that_cantelli_does_not_prove():
    plan = Model(CELL, [Path("p", signal_speed=300)]).plan(0.9)
    [path] = plan.paths
    assert plan.horizon_ms == pytest.approx(path.mean_ms + path.variance_ms2**0.5 / 3)


def test_uniform_gives_a_lossy_path_its_drop_and_shares_the_rest():
    lossy = Path("lossy", signal_speed=3e8, packet=Retries(0.06, 1))  # its delay never varies
    model = Model(CELL, [lossy, Path("a", signal_speed=300), Path("b", signal_speed=300)])
    assert model.plan(0.1, "uniform").budgets == pytest.approx(
        {"lossy": 0.06, "a": 0.02, "b": 0.02}
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("link", [Retries(0, 1), Retries(0, 5), Retries(0.01, 1)])
def test_one_path_with_nothing_random_needs_just_its_delay(method, link):
    path = Path("p", signal_speed=3e8, compute_ms=(15, 15), request=link, packet=link)
    assert Model(CELL, [path]).plan(0.1, method).horizon_ms == 40


@pytest.mark.parametrize("method", METHODS)
def test_backhaul_adds_to_the_horizon(lightning, method):
    slower = Model(CELL, [replace(path, backhaul_ms=2.5) for path in lightning.paths])
    before, after = (model.plan(0.1, method).horizon_ms for model in (lightning, slower))
    assert after - before == pytest.approx(2.5, abs=2e-6)


@pytest.mark.parametrize("epsilon", [0, 1, -0.1, float("nan")])
def test_a_target_is_a_chance(lightning, epsilon):
    with pytest.raises(PlanError, match="epsilon must be above 0 and below 1"):
        lightning.plan(epsilon)


@pytest.mark.parametrize("method", METHODS)
def test_assessing_a_planned_horizon_gives_its_budgets_back(lightning, method):
    plan = lightning.plan(0.05, method)
    assessed = lightning.assess(plan.horizon_ms, method)
    assert assessed.budgets == pytest.approx(plan.budgets)
    assert assessed.epsilon == pytest.approx(sum(plan.budgets.values()))


def test_cantelli_promises_nothing_below_the_mean(lightning):
    assert lightning.assess(300).budgets["thunder"] == 1


@pytest.mark.parametrize("method", METHODS)
def test_the_largest_cell_just_fits_the_horizon(lightning, method):
    def needs(radius_m):
        return Model(replace(CELL, radius_m=radius_m), lightning.paths).plan(0.1, method).horizon_ms

    radius_m = lightning.largest_radius_m(600, 0.1, method)
    assert needs(radius_m) <= 600 < needs(radius_m * 1.00001)


def test_no_cell_is_small_enough_if_computing_takes_too_long(lightning):
    with pytest.raises(Infeasible, match="no cell is small enough for 100 ms"):
        lightning.largest_radius_m(100, 0.1)


def test_the_window_for_two_clocks_follows_their_triangular_difference():
    windows = suggest_window(0.01, lags_ms={"a": (0, 0), "b": (0, 0)}, clock_error_ms=5)
    assert windows.bundle_ms == windows.group_ms == pytest.approx(10 * (1 - 0.01**0.5), rel=0.02)


def test_lag_widens_a_group_but_not_a_bundle():
    windows = suggest_window(0.1, lags_ms={"a": (0, 0), "b": (0, 100)})
    assert (windows.bundle_ms, windows.group_ms) == pytest.approx((0, 90), rel=0.02)


def test_the_example_in_the_package_runs():
    assert doctest.testmod(planner)[:2] == (0, 2)
