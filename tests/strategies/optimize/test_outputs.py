"""Outputs that are far from normal, and far from 1."""

import numpy as np
import pytest

from tests.strategies.optimize.surfaces import asked, bowl, finish, noisy, study_of

MEAN = bowl(27, width=12)
OUTPUTS = {
    "exact": (lambda x, m, n, rng: np.full(n, m), 0.001),
    "binary": (lambda x, m, n, rng: rng.random(n) < 0.05 + m / 6, 0.4),
    "skewed": (lambda x, m, n, rng: (0.5 + m) * rng.lognormal(-0.5, 1, n), 0.3),
    "heavy tails": (lambda x, m, n, rng: m + 0.5 * rng.standard_t(2.2, n), 0.3),
    "uneven noise": (lambda x, m, n, rng: rng.normal(m, 0.02 * 100 ** (x / 39), n), 0.3),
    "a penalty": (lambda x, m, n, rng: rng.normal(m, 0.3, n) if x > 8 else np.full(n, 1e12), 0.3),
}


@pytest.mark.parametrize("kind", OUTPUTS)
def test_any_kind_of_output_ends_within_the_tolerance(kind):
    draw, allowed = OUTPUTS[kind]
    study = study_of(40, tolerance=allowed / 6 if kind == "binary" else allowed)
    finish(study, lambda point, trial, rng: draw(point["x0"], MEAN(point), trial.replications, rng))
    assert study.stop == "tolerance_met"
    assert MEAN(study.best) <= allowed


@pytest.mark.parametrize(("level", "std"), [(0.0, 0.0), (-7e100, 0.0), (4.0, 0.3)])
def test_a_constant_response_ends(level, std):
    study = finish(study_of(500), noisy(lambda _: level, std))
    assert study.stop == "tolerance_met"
    assert study.verdict.best.mean == pytest.approx(level, abs=0.3)


def test_a_constant_response_spends_a_budget():
    assert (
        finish(study_of(5, 5, tolerance=None, budget=400), noisy(lambda _: 1.0, 0.0)).replications_used == 400
    )


def test_orders_of_magnitude_do_not_hide_the_optimum():
    study = finish(study_of(200, tolerance=0.1), noisy(lambda point: np.cosh((point["x0"] - 77) / 5), 0.2))
    assert abs(study.best["x0"] - 77) <= 2
    assert study.replications_used < 2500


def test_a_tolerance_lost_in_rounding_is_reported():
    study = finish(study_of(30, tolerance=1e-200), noisy(lambda point: abs(point["x0"] - 11.5), 0.0))
    assert study.best["x0"] in (11, 12)
    assert study.stop == "tolerance_met"


def test_one_replication_a_trial():
    study = finish(study_of(100, replications=1), noisy(bowl(27, width=20)))
    assert study.stop == "tolerance_met"
    assert bowl(27, width=20)(study.best) <= 0.3
    assert {trial.replications for trial in study.asked} == {1}


def test_single_outputs_are_not_taken_as_exact():
    study, rng = study_of(200), np.random.default_rng(0)
    for x in range(200):
        study.warm_start({"x0": x}, [rng.normal(x / 20, 1)])
    predicted = study.predict([{"x0": x} for x in range(200)])
    assert np.mean(np.abs(predicted.mean - np.arange(200) / 20) < 2 * predicted.std) > 0.9


@pytest.mark.parametrize(("scale", "origin"), [(1e-100, 0.0), (1e100, 0.0), (3.7, -1e6)])
def test_units_and_origin_change_nothing(scale, origin):
    def run(scale, origin):
        simulate = noisy(bowl(3, 6, width=3))
        return finish(study_of(8, 9, tolerance=0.3 * scale), lambda *trial: origin + scale * simulate(*trial))

    plain, changed = run(1.0, 0.0), run(scale, origin)
    np.testing.assert_array_equal(asked(plain), asked(changed))
    assert (changed.verdict.best.mean - origin) / scale == pytest.approx(plain.verdict.best.mean, abs=1e-4)
    assert changed.verdict.assurance.probability == pytest.approx(
        plain.verdict.assurance.probability, abs=1e-4
    )
