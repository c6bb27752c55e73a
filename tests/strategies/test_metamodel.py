from collections import defaultdict
from itertools import product

import numpy as np
import pytest
from pydantic import ValidationError

from benchmarks.local_study import LocalStudy
from simtell_app.numerics.kernels import ProductKernel
from simtell_app.schemas.errors import Invalid, TooLittleData
from simtell_app.schemas.validation import invalid_from
from simtell_app.strategies.dataset import Batch, summarise
from tests.numerics.gp.dense_kriging import dense_kriging, quadratic

X = {"name": "x", "type": "float", "low": 0, "high": 1}
Y = {**X, "name": "y"}
COLOUR = {"name": "colour", "type": "categorical", "values": ["red", "green", "blue"]}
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
    return study.predict([{"x": float(x)} for x in xs])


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


@pytest.mark.parametrize(("trend", "count"), [("linear", 3), ("quadratic", 6)])
def test_a_trend_and_categories_predict_as_dense_algebra(trend, count):
    kernel, rng = {"family": "gaussian", "theta": [0.1, 2.0, 0.7], "variance": 4.0}, np.random.default_rng(0)
    weight = {"x": {"polynomial": [-7, 1]}, "colour": {"x": [0, 1, 2], "y": [1, 0, 1]}}
    parameters = [{"name": "x", "type": "int", "low": 3, "high": 9}, {**Y, "levels": 5}, COLOUR]
    study = start(
        parameters, {"criterion": "integral", "weight": weight, "model": {"kernel": kernel, "trend": trend}}
    )
    points = np.array(list(product(range(3, 10), np.linspace(0, 1, 5), range(3))))
    named = [{"x": int(x), "y": y, "colour": COLOUR["values"][int(c)]} for x, y, c in points.tolist()]
    rows, outputs = rng.choice(len(points), 14, replace=False), rng.normal(50, 3, (14, 5))
    for row, values in zip(rows, outputs, strict=True):
        study.warm_start(named[row], values)

    def covariance(a, b):
        gaps = a[:, None] - b
        return 4 * np.exp(-0.1 * gaps[..., 0] ** 2 - 2 * gaps[..., 1] ** 2 - 0.7 * (gaps[..., 2] != 0))

    def terms(x):
        return np.column_stack([quadratic(x)[:, :count], x[:, 2] == 1, x[:, 2] == 2])

    sites, values, errors = points[rows], outputs.mean(axis=1), outputs.var(axis=1, ddof=1) / 5
    means, joint, sampling = dense_kriging(covariance, sites, values, errors, points, terms=terms)
    found, verdict = study.predict(named), study.assess()
    np.testing.assert_allclose(
        [found.mean, found.std**2, found.sampling_std**2], [means, joint.diagonal(), sampling], 1e-8
    )
    masses = (points[:, 0] - 7) * (points[:, 2] != 1)
    masses /= -masses[masses < 0].sum()
    assert (verdict.estimate.value, verdict.estimate.std**2) == pytest.approx(
        (masses @ means, masses @ joint @ masses)
    )
    weighted = np.linalg.solve(covariance(sites, sites) + np.diag(errors), terms(sites)).T
    reported = verdict.model["trend_terms"]
    assert [term["coefficient"] for term in reported] == pytest.approx(
        np.linalg.solve(weighted @ terms(sites), weighted @ values)
    )
    assert (reported[2]["parameters"], reported[-1]["value"]) == (["y"], "blue")


def test_a_fitted_trend_extrapolates_and_waits_for_enough_points():
    study = told(GRID[:16], lambda p: 3 + 20 * p["x"] ** 2, 0.01, model={"trend": "quadratic"})
    found = along(study, [1.0])
    assert abs(found.mean[0] - 23) < 3 * found.std[0] < 1
    verdict = told(GRID[::13], model={"trend": "quadratic"}).assess()
    assert verdict.model["trend"] == "linear"
    assert "too few distinct points for a quadratic trend" in verdict.warnings[-1]


@pytest.mark.parametrize("constraints", [[], [{"expression": "x * y <= 2"}]], ids=["box", "constrained"])
def test_a_contrast_is_planned_and_estimated(constraints):
    weight = {"x": {"x": [0.2, 0.20001, 0.79999, 0.8], "y": [1, 0, 0, -1]}}
    study = start([X, Y], {"criterion": "integral", "weight": weight}, budget=900, constraints=constraints)
    estimate = study.run(noisy(lambda point: 100 + 5 * point["x"] + point["y"])).verdict.estimate
    assert abs(estimate.value + 4) < 3 * estimate.std < 0.25
    assert share_of_effort(study, lambda x, y: abs(x - 0.5) > 0.25) > 0.7


def test_categories_flags_and_log_ints_under_an_expression():
    parameters = [
        COLOUR,
        {"name": "on", "type": "bool"},
        {"name": "n", "type": "int", "low": 1, "high": 100, "log": True},
    ]

    def truth(point):
        return 2 * (point["colour"] == "green") + point["on"] + np.log(point["n"])

    study = start(parameters, budget=700, constraints=[{"expression": "colour == 'red' or not on"}]).run(
        noisy(truth)
    )
    assert share_of_effort(study, lambda colour, on, n: colour == 0 or not on) == 1
    points = [{"colour": colour, "on": colour == "red", "n": 25} for colour in COLOUR["values"]]
    found = study.predict(points)
    assert (np.abs(found.mean - list(map(truth, points))) < 4 * found.std).all()
    assert found.std.max() < 0.2
    assert study.verdict.model["scales"] == ["category", "value", "log"]
    assert study.verdict.estimate.value == pytest.approx(3 / 4 + np.log(10), abs=0.1)


def test_results_off_the_levels_or_outside_inform_the_model_but_are_not_run_again():
    study, rng = start([{**X, "step": 0.25}], budget=300), np.random.default_rng(0)
    for x in np.linspace(-0.3, 1.3, 14):
        study.planner.add(Batch((4 * x,), *summarise(wave({"x": x}) + rng.normal(0, 0.3, 30)), 30))
    assert_learnt(study, 0.1)
    assert {trial.point for trial in study.run(noisy()).asked} <= {(0,), (1,), (2,), (3,), (4,)}
    assert study.replications_used == 300


def test_every_output_is_predicted_and_trials_are_planned_for_the_goals():
    def simulate(point, trial, rng):
        left, right = (noisy(std=lambda p, k=k: 0.03 * np.exp(4 * abs(p["x"] - k))) for k in (1, 0))
        return {"left": 10 - left(point, trial, rng), "right": right(point, trial, rng)}

    study = start(goal={"output": "right"}, outputs=["left", "right"], budget=800).run(simulate)
    assert share_of_effort(study, lambda x: x > 0.5) > 0.6
    assert_learnt(study, 0.2)
    found = study.predict([{"x": 0.2}, {"x": 0.8}], "left")
    assert (np.abs(found.mean - 10 + np.sin([0.8, 3.2])) < 4 * found.std).all()
    np.testing.assert_allclose(found.noise_std, 0.03 * np.exp([3.2, 0.8]), rtol=0.4)


def test_batches_grow_up_to_max_replications():
    study = start(budget=5_000, max_replications=50).run(noisy())
    sizes = [trial.replications for trial in study.asked]
    assert (sum(sizes), sizes[0]) == (5_000, 3)
    assert 25 < max(sizes) <= 50
    assert_learnt(study, 0.03)


@pytest.mark.parametrize(("parameter", "runs"), [(X, 25), ({**X, "levels": 9}, 9), ({**X, "levels": 2}, 2)])
def test_a_deterministic_study_runs_no_point_twice_and_interpolates(parameter, runs):
    study = start([parameter], budget=25, deterministic=True).run(noisy(std=lambda point: 0), in_flight=3)
    assert len({trial.point for trial in study.asked}) == study.replications_used == runs
    assert study.stop == ("budget_spent" if runs == 25 else "complete")
    found = along(study, [0, 1])
    np.testing.assert_allclose([found.mean, found.noise_std], [[0, np.sin(4)], [0, 0]], atol=1e-4)


def test_continuous_floats_are_learnt_along_an_equality():
    parameters = [{**X, "continuous": True}, {**Y, "high": 0.99, "continuous": True}]
    constraints = [{"expression": "x + y == 1"}]
    study = start(parameters, constraints=constraints, budget=20, deterministic=True).run(
        noisy(std=lambda p: 0)
    )
    asked = np.array([trial.point for trial in study.asked])
    np.testing.assert_allclose(asked.sum(axis=1), 1)
    assert len(np.unique(asked[:, 0])) == 20
    point = {"x": 0.4321, "y": 0.5679}
    assert study.predict([point]).mean[0] == pytest.approx(wave(point), abs=1e-3)


def test_intervals_from_few_skewed_results_stay_near_the_outputs():
    names, rng = [f"x{axis}" for axis in range(12)], np.random.default_rng(0)
    study, unit = start([{**X, "name": name} for name in names]), rng.random((130, 12))
    means = 6_000 + 31_000 * unit[:, :3].prod(axis=1)
    points = [dict(zip(names, row, strict=True)) for row in unit.tolist()]
    for point, mean in zip(points[:30], means, strict=False):
        study.warm_start(point, rng.normal(mean, 100, 3))
    found = study.predict(points[30:])
    assert 0 < found.low.min() < found.high.max() < 50_000
    assert np.mean((found.low < means[30:]) & (means[30:] < found.high)) > 0.8


def test_the_points_left_out_are_listed_with_the_worst_among_them():
    xs = np.linspace(0, 1, 230)
    study = told(
        xs, lambda p: wave(p) + (p["x"] == xs[77]), model={"kernel": {"family": "gaussian", "theta": [4]}}
    )
    points, data = study.assess().model["leave_one_out"]["points"], study.planner.data
    worst = max(points, key=lambda point: abs(point["observed"] - point["predicted"]))
    rest, errors = np.arange(230) != 77, data.squares / 20
    means, covariance, _ = dense_kriging(
        ProductKernel("gaussian", [4]).matrix,
        data.points[rest],
        data.mean[rest],
        errors[rest],
        data.points[[77]],
    )
    assert len(points) == 200
    assert worst == pytest.approx(
        {"observed": data.mean[77], "predicted": means[0], "std": (covariance[0, 0] + errors[77]) ** 0.5}
    )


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

    study = start(parameters, budget=700).run(noisy(truth))
    point = {"staff": 8, "size": "large", "rate": 1e-4}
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
        ({"baseline": {"x": 0.5}}, "/baseline"),
        ({"goal": {"effort": "time"}, "max_replications": 5}, "/max_replications"),
        ({"goal": {"model": {"trend": "linear", "mean": 0}}}, "/goal/model/mean"),
        (
            {
                "parameters": [{**X, "name": f"x{k}"} for k in range(19)],
                "goal": {"model": {"trend": "quadratic"}},
            },
            "/goal/model/trend",
        ),
        (
            {"parameters": [COLOUR], "goal": {"model": {"kernel": {"family": "cosine", "theta": [1]}}}},
            "/goal/model/kernel/family",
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
