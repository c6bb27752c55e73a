from collections import defaultdict

import numpy as np
import pytest
from pydantic import ValidationError

from benchmarks.local_study import LocalStudy
from simtell_app.numerics.kernels import ProductKernel
from simtell_app.schemas.errors import Invalid, TooLittleData
from simtell_app.schemas.validation import invalid_from
from tests.numerics.gp.dense_kriging import dense_kriging

X = {"name": "x", "type": "float", "low": 0, "high": 1}
Y = {**X, "name": "y"}
GRID = np.linspace(0, 1, 41)


def start(parameters=(X,), goal=None, **fields):
    return LocalStudy(
        {"parameters": list(parameters), "goal": {"kind": "metamodel", **(goal or {})}, **fields}
    )


def wave(point):
    return np.sin(4 * point["x"]) + point.get("y", 0)


def noisy(truth=wave, std=lambda point: 0.3):
    """With time, an output is the mean over its share of that time."""

    def simulate(point, trial, rng):
        each = (trial.time or trial.replications) / trial.replications
        return truth(point) + std(point) / each**0.5 * rng.standard_normal(trial.replications)

    return simulate


def told(xs, truth=wave, std=0.1, parameter=X, **goal):
    study, rng = start([parameter], goal), np.random.default_rng(0)
    for x in xs:
        study.warm_start({"x": x}, truth({"x": x}) + std * rng.standard_normal(5))
    return study


def along(study, xs=GRID):
    return study.predict([{"x": x} for x in xs])


def assert_learnt(study, within):
    found = along(study)
    errors = found.mean - wave({"x": GRID})
    assert np.sqrt(np.mean(errors**2)) < within
    assert (np.abs(errors) < 4 * found.std).all()


def share_of_effort(study, where):
    return np.average([where(*trial.point) for trial in study.asked], weights=[t.effort for t in study.asked])


@pytest.mark.parametrize("mean", [None, 0.5])
def test_a_given_model_predicts_as_dense_algebra_on_the_pooled_outputs(mean):
    kernel = {"family": "matern32", "theta": [0.3, 2.0], "variance": 4.0}
    parameters = [{"name": "x", "type": "ordinal", "values": [1, 2, 4, 8]}, Y]
    study, rng = start(parameters, {"model": {"kernel": kernel, "mean": mean}}), np.random.default_rng(0)
    sites, outputs = np.column_stack([[1, 2, 4, 8, 1, 8], rng.random(6)]), rng.normal(size=(6, 7))
    for part in np.hsplit(outputs, [1, 4]):
        for (x, y), values in zip(sites.tolist(), part, strict=True):
            study.warm_start({"x": int(x), "y": y}, values)
    points, errors = np.array([[2, 0.3], [8, 1.0]]), outputs.var(axis=1, ddof=1) / 7
    means, covariance, sampling = dense_kriging(
        ProductKernel(**kernel).matrix, sites, outputs.mean(axis=1), errors, points, mean
    )
    found = study.predict([{"x": 2, "y": 0.3}, {"x": 8, "y": 1.0}])
    np.testing.assert_allclose(
        [found.mean, found.std**2, found.sampling_std**2], [means, covariance.diagonal(), sampling], rtol=1e-8
    )
    assert study.assess().model["kernel"] == kernel


def test_without_a_budget_it_hands_out_nothing_and_predicts():
    study = told(GRID[::2])
    assert study.ask() == []
    assert_learnt(study, 0.05)
    assert not study.verdict.warnings
    assert study.verdict.model["leave_one_out"]["r_squared"] > 0.95
    assert study.verdict.model["noise_std"]["median"] == pytest.approx(0.1, rel=0.25)


def test_too_little_data_is_refused_with_the_amount_needed():
    with pytest.raises(TooLittleData, match="3 distinct points"):
        along(told([0.0, 1.0]))


def test_the_reported_kernel_can_be_given_back():
    fitted = told(GRID)
    model = fitted.assess().model
    given = told(GRID, model={"kernel": model["kernel"], "mean": model["mean"]})
    np.testing.assert_allclose(along(given).mean, along(fitted).mean, atol=0.05)


@pytest.mark.parametrize(
    ("parameter", "weight", "average"),
    [
        (X, 1, 1 / 3),
        (X, {"polynomial": [0, 1]}, 1 / 2),
        (X, {"x": [0, 0.7, 0.7001, 0.7002, 1], "y": [0, 0, 1, 0, 0]}, 0.7001**2),
        ({**X, "step": 0.5}, 1, 1.25 / 3),
        ({**X, "low": 0.1, "log": True}, 1, 0.495 / np.log(10)),
        ({"name": "x", "type": "ordinal", "values": [0, 0.1, 0.2, 1]}, {"polynomial": [0, 1]}, 1.009 / 1.3),
    ],
)
def test_the_estimate_is_the_weighted_average(parameter, weight, average):
    xs = (
        parameter.get("values") or np.linspace(parameter["low"], 1, 3 if "step" in parameter else 25).tolist()
    )
    estimate = told(xs, lambda p: p["x"] ** 2, 1e-3, parameter, weight={"x": weight}).assess().estimate
    assert abs(estimate.value - average) < 4 * estimate.std < 4e-3


@pytest.mark.parametrize(
    ("truth", "std", "warning"),
    [
        (lambda p: 0.02 * p["x"], 1, "noise hides"),
        (lambda p: np.sin(1e9 * p["x"] ** 3.3), 0.01, "varies faster"),
        (lambda p: p["x"] + 50 * (p["x"] == 0.5), 0.01, "fit is poor"),
        (lambda p: 3.0, 0, "constant"),
    ],
)
def test_a_poor_fit_is_warned_of(truth, std, warning):
    (found,) = told(GRID, truth, std).assess().warnings
    assert warning in found


def test_a_given_kernel_that_is_far_too_smooth_is_warned_of():
    study = told(GRID, model={"kernel": {"family": "gaussian", "theta": [1e-3]}})
    assert "Let the kernel be fitted" in study.assess().warnings[0]


def test_effort_goes_where_the_noise_is():
    study = start(budget=1_503).run(noisy(std=lambda point: 0.03 * np.exp(4 * point["x"])))
    assert (study.stop, study.replications_used) == ("budget_spent", 1_503)
    assert share_of_effort(study, lambda x: x > 0.5) > 0.65
    assert_learnt(study, 0.1)


@pytest.mark.parametrize("criterion", ["imse", "integral"])
def test_effort_goes_where_the_weight_is(criterion):
    weight = {"x": {"x": [0, 0.2, 0.3, 1], "y": [1, 1, 0, 0]}}
    study = start(goal={"criterion": criterion, "weight": weight}, budget=1_000).run(noisy())
    assert share_of_effort(study, lambda x: x < 0.35) > 0.75


@pytest.mark.parametrize("criterion", ["imse", "integral"])
def test_it_stops_at_the_tolerance_and_goes_on_for_a_tighter_one(criterion):
    study = start(goal={"criterion": criterion, "tolerance": 0.03}, budget=10**6).run(noisy())
    assert study.stop == "tolerance_met"
    assert study.verdict.model["criterion"]["std"] <= 0.03
    assert (used := study.replications_used) < 1_500
    study.restart(goal={"kind": "metamodel", "criterion": criterion, "tolerance": 0.015})
    assert study.run(noisy()).stop == "tolerance_met"
    assert used < study.replications_used < 6_000


def test_constraints_bound_the_trials_and_the_average():
    study = start([X, Y], budget=800, constraints=[{"terms": {"x": 1, "y": 1}, "max": 1}])
    study.run(noisy(lambda point: 3 * point["x"] + point["y"] ** 2))
    assert share_of_effort(study, lambda x, y: x + y <= 1 + 1e-9) == 1
    assert abs(study.verdict.estimate.value - 7 / 6) < 4 * study.verdict.estimate.std < 0.1


def test_int_ordinal_and_log_parameters():
    sizes = ["small", "medium", "large"]
    parameters = [
        {"name": "staff", "type": "int", "low": 2, "high": 20, "step": 2},
        {"name": "size", "type": "ordinal", "values": sizes},
        {"name": "rate", "type": "float", "low": 1e-6, "high": 1, "log": True},
    ]

    def truth(point):
        return point["staff"] / 10 + sizes.index(point["size"]) + np.log10(point["rate"]) / 3

    study, point = (
        start(parameters, budget=700).run(noisy(truth)),
        {"staff": 8, "size": "large", "rate": 1e-4},
    )
    found = study.predict([point])
    assert abs(found.mean[0] - truth(point)) < 4 * found.std[0] < 0.4
    assert study.verdict.model["scales"] == ["value", "value", "log"]


def test_parallel_simulators_are_kept_busy_and_learn_as_well():
    study, busy = start(budget=1_500), []
    study.run(noisy(), in_flight=16, until=lambda study: busy.append(len(study.running)))
    assert study.replications_used == 1_500
    assert min(busy[1:-16]) == 15
    assert len(study.planning_seconds) < 40
    assert_learnt(study, 0.04)


def test_one_replication_a_trial():
    assert_learnt(start(budget=150, replications=1).run(noisy()), 0.12)


@pytest.mark.parametrize(
    ("draw", "mean"),
    [(lambda rng, n: rng.random(n) < 0.005, 0.005), (lambda rng, n: rng.lognormal(-1.125, 1.5, n), 1.0)],
    ids=["rare events", "a heavy tail"],
)
def test_points_that_saw_no_large_output_are_not_taken_for_quiet_ones(draw, mean):
    study = start(budget=3_000).run(lambda point, trial, rng: draw(rng, trial.replications))
    assert abs(study.verdict.estimate.value - mean) < 3 * study.verdict.estimate.std < 1.5 * mean


def test_single_outputs_stop_being_repeated_once_they_prove_noiseless():
    study = start([X, Y], budget=80, replications=1).run(noisy(std=lambda point: 0))
    assert (
        len({trial.point for trial in study.asked[-25:]} - {trial.point for trial in study.asked[:-25]}) == 25
    )


def test_without_noise_no_point_is_run_twice():
    study = start(budget=60, replications=2).run(noisy(std=lambda point: 0))
    assert len({trial.point for trial in study.asked}) == len(study.asked)
    assert_learnt(study, 1e-3)


def test_a_small_space_without_noise_is_complete_once_it_is_seen():
    study = start([{"name": "x", "type": "int", "low": 0, "high": 4}], budget=10_000)
    assert study.run(noisy(std=lambda point: 0)).stop == "complete"
    assert study.replications_used == 50


def test_a_region_that_fails_gets_little_of_the_budget():
    working = noisy()
    study = start(budget=2_000).run(lambda point, *rest: working(point, *rest) if point["x"] < 0.75 else None)
    assert study.stop == "budget_spent"
    assert share_of_effort(study, lambda x: x >= 0.75) < 0.2
    np.testing.assert_allclose(along(study, GRID[:28]).mean, wave({"x": GRID[:28]}), atol=0.1)


def test_a_warm_start_is_filled_in_around():
    study = told(GRID[:20], std=0.3)
    study.restart(budget=300)
    assert share_of_effort(study.run(noisy()), lambda x: x > 0.5) > 0.6


def test_a_budget_of_time_is_spent_exactly():
    study = start(goal={"effort": "time"}, budget=1234.5, replications=5).run(noisy())
    assert sum(trial.time for trial in study.asked) == pytest.approx(1234.5)
    assert {trial.replications for trial in study.asked} == {5}
    assert study.verdict.model["noise_std"]["median"] == pytest.approx(0.3, rel=0.2)
    assert_learnt(study, 0.04)


def test_a_longer_run_counts_for_more():
    study = start(goal={"effort": "time", "model": {"kernel": {"family": "gaussian", "theta": [1]}}})
    outputs, times = np.array([1.0, 3.0, 7.0, 8.0]), np.array([0.5, 0.5, 4.5, 4.5])
    study.warm_start({"x": 0.5}, outputs[:2], time=1)
    study.warm_start({"x": 0.5}, outputs[2:], time=9)
    found, mean = along(study, [0.5]), np.average(outputs, weights=times)
    assert found.mean[0] == pytest.approx(mean)
    assert found.std[0] ** 2 == pytest.approx(times @ (outputs - mean) ** 2 / 3 / 10)


def test_common_random_numbers_are_handed_out_in_order_and_allowed_for():
    def simulate(point, trial, rng):
        first, second = rng.standard_normal((2, trial.replications))
        return wave(point) + 0.5 * (first * np.cos(point["x"]) + second * np.sin(point["x"]))

    study = start(goal={"common_random_numbers": True}, budget=2_000).run(simulate, in_flight=3)
    streams = defaultdict(list)
    for trial in study.asked:
        streams[trial.point].append(trial.stream)
    assert all(at_point == list(range(len(at_point))) for at_point in streams.values())
    assert study.verdict.model["noise_correlation"] > 0.7
    # No average can beat the independent draws that there were.
    assert study.verdict.estimate.std > 0.8 * 0.5 / (10 * max(map(len, streams.values()))) ** 0.5
    assert_learnt(study, 0.1)


def test_warm_starts_under_common_random_numbers_are_paired_by_position():
    kernel, rng = {"family": "gaussian", "theta": [5], "variance": 1}, np.random.default_rng(0)
    study, sites = start(goal={"common_random_numbers": True, "model": {"kernel": kernel}}), GRID[::8, None]
    outputs = rng.normal(size=12) + 0.3 * rng.normal(size=(6, 12))
    for part in np.hsplit(outputs, [5]):
        for (x,), values in zip(sites.tolist(), part, strict=True):
            study.warm_start({"x": x}, values)
    means, covariance, sampling = dense_kriging(
        ProductKernel(**kernel).matrix, sites, outputs.mean(axis=1), np.cov(outputs) / 12, GRID[:, None]
    )
    found = along(study)
    np.testing.assert_allclose(
        [found.mean, found.std**2, found.sampling_std**2], [means, covariance.diagonal(), sampling], rtol=1e-8
    )


@pytest.mark.parametrize("paired", [False, True])
def test_beside_trials_a_warm_start_is_paired_only_if_it_correlates(paired):
    def simulate(point, trial, rng):
        return wave(point) + rng.standard_normal(trial.replications)

    study, rng = start(goal={"common_random_numbers": True}, budget=200), np.random.default_rng(1)
    common = rng.standard_normal(100)
    for x in GRID[1::2]:
        study.warm_start({"x": x}, wave({"x": x}) + (common if paired else rng.standard_normal(100)))
    verdict = study.run(simulate).assess()
    assert verdict.model["noise_correlation"] > 0.8
    # At most 300 independent draws give about 0.06, and over 2,000 about 0.02.
    assert (verdict.estimate.std > 0.04) == paired


@pytest.mark.parametrize(
    ("changes", "pointer"),
    [
        ({"budget": 0}, "/budget"),
        ({"budget": 10.5}, "/budget"),
        (
            {"parameters": [X, {"name": "c", "type": "categorical", "values": ["a", "b"]}]},
            "/parameters/1/type",
        ),
        ({"goal": {"weight": {"z": 1}}}, "/goal/weight/z"),
        ({"goal": {"weight": {"x": 0}}}, "/goal/weight/x"),
        ({"goal": {"weight": {"x": {"polynomial": [1, -2]}}}}, "/goal/weight/x"),
        ({"goal": {"weight": {"x": {"x": [0, 1], "y": [1, 1, 1]}}}}, "/goal/weight/x/y"),
        ({"goal": {"tolerance": 0}}, "/goal/tolerance"),
        (
            {"goal": {"model": {"kernel": {"family": "gaussian", "theta": [1, 2]}}}},
            "/goal/model/kernel/theta",
        ),
        ({"goal": {"model": {"kernel": {"family": "linear", "theta": [-1]}}}}, "/goal/model/kernel/theta/0"),
    ],
)
def test_refusals_name_the_field(changes, pointer):
    with pytest.raises((ValidationError, Invalid)) as caught:
        start(**changes)
    error, document = caught.value, {**changes, "goal": {"kind": "metamodel", **changes.get("goal", {})}}
    assert (
        error if isinstance(error, Invalid) else invalid_from(error.errors(), document)
    ).pointer == pointer
