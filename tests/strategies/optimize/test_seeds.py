"""Common random numbers."""

from collections import Counter

import numpy as np

from tests.strategies.optimize.surfaces import bowl, finish, noisy, reals, study_of

MEAN = bowl(60, width=40)


def seeded(point, trial, rng):
    """Each seed shifts the whole response, and tilts it a little."""
    draws = np.array([np.random.default_rng(seed).standard_normal(2) for seed in trial.seeds])
    return MEAN(point) + 2 * draws[:, 0] + draws[:, 1] * point["x0"] / 400 + rng.normal(0, 0.1, len(draws))


def study(shared, **fields):
    return study_of(200, tolerance=0.1, goal={"common_random_numbers": shared}, max_replications=50, **fields)


def test_shared_seeds_save_most_replications_and_leave_the_level_uncertain():
    shared, fresh = finish(study(True), seeded, in_flight=4), finish(study(False), noisy(MEAN, 2))
    assert shared.stop == "tolerance_met"
    assert MEAN(shared.best) <= 0.1
    assert shared.replications_used < fresh.replications_used / 3
    assert shared.verdict.model["seed_correlation"] > 0.9

    runs = Counter((trial.point, seed) for trial in shared.asked for seed in trial.seeds)
    seeds = {seed for _, seed in runs}
    assert set(runs.values()) == {1}
    assert all(len(trial.seeds) == trial.replications for trial in shared.asked)
    assert len(seeds) < len(runs) / 2
    assert shared.verdict.best.std_error > 0.5 * 2 / len(seeds) ** 0.5


def test_seeds_whose_effect_grows_with_the_level_leave_honest_errors():
    def sales(point, trial, rng):
        demand = np.array([np.random.default_rng(seed).exponential(0.3) for seed in trial.seeds])
        return point["x"] - 2 * np.minimum(point["x"], demand)

    scores = []
    for seed in range(4):
        goal = {"common_random_numbers": True}
        done = finish(reals(goal=goal, ranges={"x": (0, 1)}, budget=80, seed=seed), sales, in_flight=10)
        truth = done.best["x"] - 0.6 * (1 - np.exp(-done.best["x"] / 0.3))
        scores.append((done.verdict.best.mean - truth) / done.verdict.best.std_error)
    assert np.abs(scores).max() < 3


def test_a_simulator_that_ignores_its_seeds_is_found_out():
    ignoring = finish(study(True), noisy(MEAN, 0.5))
    assert ignoring.stop == "tolerance_met"
    assert MEAN(ignoring.best) <= 0.1
    assert ignoring.verdict.model["seed_correlation"] < 0.3
