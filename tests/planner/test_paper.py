"""The paper's experiments, at its own 1,000 draws."""

import sys

import numpy as np
import pytest

from planner import reproduce_paper
from tests.planner.sites import rows, svg_texts


def test_the_paper_is_reproduced():
    """One test, so that parallel workers do not each pay for the run."""
    steps = []
    components, scenarios, sweeps = reproduce_paper(progress=lambda *step: steps.append(step))
    assert steps == [(n, 18) for n in range(1, 19)]

    for component in components:
        miscaptioned = "as captioned" in component.name
        expected = (293.2998, 20769.394) if miscaptioned else component.published
        assert component.ours == pytest.approx(expected, rel=1e-7), component.name
        assert component.sampled == pytest.approx(component.ours, rel=0.005), component.name
        assert component.sampled_pmf == pytest.approx(component.pmf, abs=0.002), component.name

    for scenario, exact_ms in zip(scenarios, (210, 530, 531), strict=True):
        assert round(scenario.ours["exact"].mean) == exact_ms
        for method, published in scenario.published.items():
            assert scenario.ours[method].mean == pytest.approx(published.mean, rel=0.005)
            assert scenario.ours[method].budgets == pytest.approx(published.budgets, abs=0.0005)

    assert len({sweep.axis for sweep in sweeps}) == 7
    for sweep in sweeps:
        ours, published = sweep.ours["cantelli"], sweep.published["cantelli"]
        # Below ε = 0.05 a few draws whose drops take the whole target decide the mean.
        steady = np.array(sweep.values) >= 0.05
        assert np.abs(np.divide(ours.mean, published.mean) - 1)[steady].max() < 0.06, sweep.axis
        assert np.less(ours.mean, sweep.ours["uniform"].mean).all()
        assert np.less(ours.least, ours.mean).all() and np.less(ours.mean, ours.most).all()


def test_the_command_shows_a_difference_as_it_is_and_draws_the_figures(cli, tmp_path):
    table = rows(cli("paper", "--draws", 3).out)
    captioned = next(row for row in table if "as captioned" in row[0])
    assert captioned[1:5] == ["mean", "293.2998", "274.2857", "+6.93%"]
    for name, text in (("components", "sampled"), ("scenarios", "Scenario C"), ("sweeps", "K = 3")):
        assert text in svg_texts(tmp_path / "paper" / f"{name}.svg")


def test_the_tables_follow_the_seed_and_need_no_matplotlib(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    first, again, other = (cli("paper", "--draws", 2, "--seed", seed) for seed in (1, 1, 2))
    assert first.out == again.out
    assert first.out.splitlines()[1:] != other.out.splitlines()[1:]
    assert "the 'plot' extra" in first.err
