"""Parameters that take any real value, and what a spent budget may claim."""

import numpy as np
import pytest

from benchmarks.local_study import LocalStudy
from tests.strategies.optimize.surfaces import finish, noisy, reals


def floats(**ranges):
    return [{"name": name, "type": "float", "low": low, "high": high} for name, (low, high) in ranges.items()]


def test_floats_on_an_equality_are_not_kept_to_where_their_grids_meet():
    study = LocalStudy(
        {
            "parameters": floats(a=(0, 1), b=(0, 0.99)),
            "constraints": [{"terms": {"a": 1, "b": 1}, "min": 1, "max": 1}],
            "goal": {"kind": "minimize", "tolerance": 0.05},
        }
    )
    finish(study, noisy(lambda point: 100 * (point["a"] - 0.5) ** 2, 0))
    assert study.stop == "tolerance_met"
    assert study.best["a"] == pytest.approx(0.5, abs=0.022)
    assert sum(study.best.values()) == pytest.approx(1)


@pytest.mark.parametrize("seed", range(2))
def test_an_optimum_a_thousandth_wide_is_found_by_its_slopes(seed):
    def mean(point):
        return np.log(1 + np.hypot(point["x"] - 0.6173, point["y"] - 0.2291) / 0.001)

    study = finish(reals(0.3, seed=seed), noisy(mean, 0.05))
    assert study.stop == "tolerance_met"
    assert mean(study.best) <= 0.3


@pytest.mark.parametrize("seed", range(3))
def test_a_newsvendor_stops_well_within_its_budget(seed):
    def simulate(point, trial, rng):
        demand, order = np.sqrt((1 - rng.random(trial.replications)) ** (-1 / 20) - 1), point["q"]
        return 9 * np.minimum(demand, order) + np.maximum(order - demand, 0) - 5 * order

    goal = {"kind": "maximize", "tolerance": 0.03}
    study = finish(
        LocalStudy({"parameters": floats(q=(0, 1)), "goal": goal, "budget": 10_000, "seed": seed}), simulate
    )
    assert study.stop == "tolerance_met"
    assert study.best["q"] == pytest.approx(np.sqrt(2 ** (1 / 20) - 1), abs=0.045)


def test_a_default_grid_that_costs_more_than_the_tolerance_is_reported():
    study = LocalStudy({"parameters": floats(x=(0, 1)), "goal": {"kind": "minimize", "tolerance": 0.01}})
    finish(study, noisy(lambda point: 4000 * (point["x"] - 0.4349) ** 2, 0.01))
    assert any("continuous" in warning for warning in study.verdict.warnings)


def test_a_short_budget_in_many_parameters_establishes_nothing():
    study = reals(0.01, ranges={f"x{axis}": (0, 1) for axis in range(12)}, budget=40)
    finish(study, noisy(lambda point: sum(point.values()), 0.1))
    assert study.verdict.assurance.probability < 0.5
    assert "Nothing is established" in study.verdict.warnings[-1]


def test_predictions_of_a_steep_positive_output_stay_positive_and_in_proportion():
    def mean(point):
        return 6000 + 31_000 * np.exp(-8 * point["x"]) * (0.3 + 0.7 * point["y"])

    study = finish(reals(budget=60), noisy(mean, 500))
    points = [{"x": x, "y": y} for x in np.linspace(0, 1, 11) for y in np.linspace(0, 1, 11)]
    predicted, truth = study.predict(points), np.array([mean(point) for point in points])
    assert predicted.low.min() > 0
    assert predicted.std.max() < 20_000
    assert np.mean((predicted.low <= truth) & (truth <= predicted.high)) > 0.85


def test_a_stop_on_the_flank_of_a_noisy_funnel_is_rare():
    def height(point):
        return 0.5 * np.log1p(((point["x"] - 0.3712) / 0.0005) ** 2)

    studies = (reals(0.35, ranges={"x": (0, 1)}, seed=seed) for seed in range(6))
    assert max(height(finish(study, noisy(height, 0.3)).best) for study in studies) <= 0.35
