"""Budgets of a few to a hundred replications, and simulators with no noise."""

import numpy as np
import pytest

from benchmarks.local_study import LocalStudy
from tests.strategies.optimize.surfaces import asked, bowl, finish, noisy, reals, study_of

SQUARE = {"x": (0, 10), "y": (0, 10)}


def dish(point):
    return 10 + (point["x"] - 6) ** 2 + (point["y"] - 3) ** 2


@pytest.mark.parametrize("seed", range(3))
def test_ten_exact_runs_find_the_best_of_ten_points(seed):
    study = finish(
        study_of(10, tolerance=None, replications=1, budget=10, seed=seed), noisy(bowl(4, width=1), 0)
    )
    assert study.best == {"x0": 4}
    assert len(study.planner.data) >= 6


def test_sixteen_exact_runs_leave_the_model_room_to_choose():
    study = finish(reals(ranges=SQUARE, max_replications=None, replications=1, budget=16), noisy(dish, 0))
    assert dish(study.best) < 10.05


def test_a_deterministic_study_runs_no_point_twice_and_ends_when_all_are_known():
    study = finish(study_of(4, 3, tolerance=None, deterministic=True, budget=50), noisy(bowl(2, 1), 0))
    assert (study.stop, study.best, study.verdict.best.std_error) == ("complete", {"x0": 2, "x1": 1}, 0)
    assert len(np.unique(asked(study), axis=0)) == len(study.asked) == study.replications_used == 12


def test_the_lack_of_noise_is_noticed_after_a_repeat_or_two():
    study = finish(reals(ranges=SQUARE, budget=40), noisy(dish, 0))
    assert study.verdict.model["deterministic"]
    assert len(study.planner.data) >= 38


def test_noise_is_found_where_the_best_results_tie():
    def sales(point, trial, rng):
        return point["x"] - 3 * np.minimum(point["x"], rng.exponential(2, trial.replications))

    for seed in range(3):
        assert not finish(reals(ranges={"x": (0, 1)}, budget=45, seed=seed), sales).verdict.model[
            "deterministic"
        ]


def test_noise_that_was_never_measured_leaves_a_wide_error_and_a_warning():
    parameters = [{"name": "rule", "type": "categorical", "values": ["a", "b", "c"]}]
    study = LocalStudy(
        {"parameters": parameters, "goal": {"kind": "minimize"}, "replications": 1, "budget": 3}
    )
    finish(study, lambda point, trial, rng: [{"a": 3, "b": 1, "c": 2}[point["rule"]]])
    assert study.best == {"rule": "b"}
    assert study.verdict.best.std_error > 0.3
    warnings = " ".join(study.verdict.warnings)
    assert "noise of the output is unknown" in warnings
    assert "rules out" not in warnings


@pytest.mark.parametrize("penalty", [1e3, 1e9, 1e300, None])
def test_a_region_that_is_penalised_or_fails_does_not_stall_the_search(penalty):
    def simulate(point, trial, rng):
        if point["x"] + point["y"] <= 12:
            return np.full(trial.replications, dish(point))
        return penalty and np.full(trial.replications, penalty)

    study = finish(reals(ranges=SQUARE, budget=40), simulate)
    assert dish(study.best) < 10.04
    assert sum(sum(study.planner.codec.decode(trial.point).values()) > 12 for trial in study.asked) <= 12


def test_an_axis_that_wants_a_log_scale_needs_no_flag():
    def mean(point):
        return np.log10(point["rate"] / 0.02) ** 2 + np.log10(point["size"] / 30) ** 2

    study = finish(reals(ranges={"rate": (0.001, 10), "size": (1, 1000)}, budget=80), noisy(mean, 0.05))
    assert mean(study.best) < 0.1


def test_the_baseline_is_run_first_and_the_search_starts_from_it():
    names = [f"x{axis}" for axis in range(15)]

    def mean(point):
        return -np.exp(-np.sum((np.array(list(point.values())) - 0.8) ** 2))

    baseline = dict.fromkeys(names, 0.65)
    study = reals(ranges=dict.fromkeys(names, (0, 1)), baseline=baseline, budget=100)
    finish(study, noisy(mean, 0.01))
    assert study.planner.codec.decode(study.asked[0].point) == pytest.approx(baseline)
    gain = study.verdict.comparison[""]
    assert mean(study.best) < mean(baseline) - 0.1
    assert abs(gain.value - (mean(study.best) - mean(baseline))) < 4 * gain.std < 0.1


def test_batches_grow_at_the_leaders_only():
    mean = bowl(60, width=40)
    study = finish(study_of(200, tolerance=0.05, max_replications=40), noisy(mean, 1.0))
    sizes = np.array([trial.replications for trial in study.asked])
    poor = np.abs(asked(study)[:, 0] - 60) > 80
    assert mean(study.best) <= 0.05
    assert 1 == sizes.min() < 4 <= sizes.max() <= 40
    assert sizes[poor].mean() < 2
