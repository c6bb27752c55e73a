import numpy as np
import pytest
from scipy.stats import norm

from benchmarks.local_study import LocalStudy
from simtell_app.numerics.gmrf.sparse_posterior import PrecisionPosterior
from simtell_app.problems.inventory import INVENTORY
from simtell_app.schemas.errors import Conflict, Invalid, TooLittleData
from tests.numerics.gmrf.dense_field import dense_cei, dense_posterior, dense_precision

MODEL = {"theta": [0.2, 0.25, 0.15], "mean": 6.0}
METHODS = pytest.mark.parametrize("method", ["gmia", "mr-gmia"])


def study_of(shape=(12, 10), constraints=(), replications=5, budget=None, **goal):
    parameters = [{"name": f"x{i}", "type": "int", "low": 0, "high": n - 1} for i, n in enumerate(shape)]
    definition = {"parameters": parameters, "constraints": list(constraints), "replications": replications}
    goal = {"kind": "minimize", "method": "gmia", "tolerance": 0.05, **goal}
    return LocalStudy(definition | {"goal": goal, "budget": budget})


def bowl(point, trial, rng):
    return rng.normal(sum((value - 4) ** 2 for value in point.values()) / 4, 0.3, trial.replications)


def dense_answer(study, model, corner=(0, 0), shape=None):
    """The feasible points of a box, their posterior mean and covariance, and the lowest sample mean's place."""
    space, data = study.planner.codec.space, study.planner.data
    codes = np.indices(shape or space.shape).reshape(2, -1).T + corner
    feasible = np.flatnonzero(space.feasible(codes))
    points = list(map(tuple, codes[feasible].tolist()))
    values, precisions = np.zeros(len(points)), np.zeros(len(points))
    for place, point in enumerate(points):
        if (row := data.row_of.get(point)) is not None:
            n = data.n[row]
            variance = data.squares[row] / (n - 1) if n > 1 else data.squares.sum() / (data.n - 1).sum()
            values[place], precisions[place] = data.mean[row], n / variance
    prior = dense_precision(
        shape or space.shape, study.definition.goal.neighbourhood, model["theta"], feasible
    )
    best = int(np.argmin(np.where(precisions > 0, values, np.inf)))
    return points, *dense_posterior(prior, model["mean"], values, precisions), best


def named(points):
    return [{"x0": x0, "x1": x1} for x0, x1 in points]


@pytest.mark.parametrize("library", ["cholmod", "superlu"])
@pytest.mark.parametrize(("neighbourhood", "model"), [("axis", MODEL), ("king", None)])
def test_every_iteration_is_the_published_one(monkeypatch, library, neighbourhood, model):
    monkeypatch.setenv("SIMTELL_FACTORIZATION", library)
    constraints = [{"terms": {"x0": 1, "x1": 2}, "max": 20}]
    study = study_of(constraints=constraints, neighbourhood=neighbourhood, model=model, initial_points=9)
    study.run(bowl, until=lambda study: len(study.planner.data) == 9)
    rng = np.random.default_rng(0)
    while True:
        trials = study.ask(2)
        points, mean, covariance, best = dense_answer(study, study.verdict.model)
        cei, verdict = dense_cei(mean, covariance, best), study.verdict
        assert verdict.best.point == points[best]
        assert (verdict.best.mean, verdict.best.std_error**2) == pytest.approx(
            (mean[best], covariance[best, best])
        )
        assert verdict.assurance.max_cei == pytest.approx(cei.max(), abs=1e-9)
        if cei.max() < 0.05:
            break
        assert trials[0].point == points[best]
        assert cei[points.index(trials[1].point)] == pytest.approx(cei.max(), rel=2e-7)
        for trial in trials:
            study.tell(trial, bowl(named([trial.point])[0], trial, rng))
    assert (study.stop, study.best) == ("tolerance_met", {"x0": 4, "x1": 4})


def test_a_fixed_model_predicts_exactly_before_any_plan():
    study = study_of(model=MODEL, tolerance=6.0)
    assert study.predict(named([(3, 3)])).mean == [6.0]
    rng = np.random.default_rng(0)
    for point, count in [((1, 1), 1), ((7, 2), 4), ((11, 9), 1), *[((4, 4), 3)] * 50]:
        study.warm_start(named([point])[0], rng.normal(point[0], 1, count))
    points, mean, covariance, best = dense_answer(study, MODEL)
    predicted = study.predict(named(points))
    np.testing.assert_allclose(predicted.mean, mean, atol=1e-10)
    np.testing.assert_allclose(predicted.std**2, np.diag(covariance), atol=1e-10)
    spread = np.sqrt(np.delete(covariance[best, best] + np.diag(covariance) - 2 * covariance[best], best))
    bound = norm.cdf((np.delete(mean[best] - mean, best) - 6.0) / spread).sum()
    assert 1e-6 < bound < 1
    assert study.assess().assurance.probability == pytest.approx(1 - bound, abs=1e-10)


def test_parallel_trials_allow_for_one_another():
    study = study_of(shape=(40,), model={"theta": [1.0, 0.5], "mean": 0.0}, initial_points=1)
    study.warm_start({"x0": 0}, [0.1, -0.1])
    points = [trial.point[0] for trial in study.ask(3) + study.ask(1) + study.ask(1)]
    assert points[0] == 0
    assert np.diff(sorted(points)).min() >= 4


def test_a_slow_simulator_does_not_hold_up_the_initial_design():
    study, rng = study_of(initial_points=6), np.random.default_rng(0)
    _slow, *others = study.ask(100)
    assert len(others) == 5
    assert not study.ask(1)
    for trial in others:
        study.tell(trial, rng.normal(size=5))
    study.tell(study.ask(1)[0], rng.normal(size=5))
    assert study.ask(1)
    assert study.verdict.model["theta"]


def test_the_stop_waits_for_trials_in_flight():
    study = study_of().run(bowl, in_flight=6, until=lambda study: study.stop is not None)
    assert (study.stop, study.running) == ("tolerance_met", [])


@pytest.mark.parametrize("replications", [1, 10])
def test_iterations_do_not_factor(monkeypatch, replications):
    rebuilds, rebuild = [], PrecisionPosterior._rebuild
    monkeypatch.setattr(PrecisionPosterior, "_rebuild", lambda self: rebuilds.append(rebuild(self)))
    goal = {"kind": "minimize", "method": "gmia"}
    study = LocalStudy(
        {**INVENTORY.study, "goal": goal, "replications": replications, "budget": 800 * replications}
    )
    study.run(lambda point, trial, rng: INVENTORY.simulate(point, trial.replications, rng))
    assert len(study.planning_seconds) > 350
    assert len(rebuilds) <= (1 if replications > 1 else 40)


@METHODS
@pytest.mark.parametrize("shape", [(1,), (1, 1), (2,), (1, 9), (9, 1, 9), (6, 6, 6)])
@pytest.mark.parametrize("replications", [1, 5])
def test_small_and_flat_spaces_end_at_the_optimum(method, shape, replications):
    study = study_of(shape, replications=replications, method=method, tolerance=0.01).run(bowl)
    assert study.stop == "tolerance_met"
    assert sum((value - min(4, n - 1)) ** 2 for value, n in zip(study.best.values(), shape, strict=True)) <= 1


@METHODS
def test_equal_outputs_end_the_study(method):
    study = study_of(method=method).run(lambda point, trial, rng: [7.0] * 5)
    assert (study.stop, study.verdict.best.mean) == ("tolerance_met", 7.0)
    assert len(study.asked) <= 120


@METHODS
def test_maximising_mirrors_minimising(method):
    low = study_of(method=method, model=MODEL).run(bowl)
    high = study_of(method=method, kind="maximize", model=MODEL | {"mean": -6.0})
    high.run(lambda *arguments: -bowl(*arguments))
    assert high.asked == low.asked
    assert (high.verdict.best.mean, high.verdict.model["mean"]) == (-low.verdict.best.mean, -6.0)


@METHODS
def test_a_best_point_that_starts_to_fail_is_replaced(method):
    study = study_of(method=method)
    study.warm_start({"x0": 4, "x1": 4}, [-9.0, 1.0])
    study.run(lambda point, trial, rng: None if trial.point == (4, 4) else bowl(point, trial, rng))
    assert study.stop == "tolerance_met"
    assert abs(study.best["x0"] - 4) + abs(study.best["x1"] - 4) == 1
    assert "failing" in study.verdict.warnings[0]


@METHODS
def test_an_equality_leaves_points_without_neighbours(method):
    study = study_of((30, 30), [{"terms": {"x0": 1, "x1": 3}, "min": 16, "max": 16}], method=method).run(bowl)
    assert study.best == {"x0": 4, "x1": 4}


def test_a_box_too_large_to_factor_is_searched_up_to_a_stated_number_of_points(monkeypatch):
    monkeypatch.setattr("simtell_app.numerics.gmrf.costs._SPECTRAL_NODES", 70)
    study = study_of((6,) * 6, tolerance=1e-3).run(bowl, in_flight=3)
    assert (study.stop, len(study.planner.data)) == ("complete", 70)
    assert "70 points" in study.verdict.warnings[0]
    assert study.predict([study.best]).mean == pytest.approx(study.assess().best.mean)
    study.warm_start({f"x{axis}": 0 for axis in range(6)}, [-5.0, -7.0])
    assert study.assess().best.mean == -6.0
    with pytest.raises(Conflict, match="70 points"):
        study.predict([study.best])


def test_a_small_corner_of_a_huge_box_is_served():
    study = study_of((10**5, 10**5), [{"terms": {"x0": 1, "x1": 1}, "max": 12}]).run(bowl)
    assert study.best == {"x0": 4, "x1": 4}


@METHODS
def test_predictions_say_how_much_data_they_need(method):
    study = study_of(method=method)
    study.warm_start({"x0": 1, "x1": 1}, [1.0, 2.0])
    with pytest.raises(TooLittleData, match="4 or more"):
        study.predict(named([(0, 0)]))
    assert (study.assess().best.mean, study.verdict.best.std_error) == (1.5, 0.5)


@pytest.mark.parametrize(
    ("options", "pointer", "words"),
    [
        ({"model": {"theta": [1, 0.27, 0.25]}}, "/goal/model/theta", "positive definite"),
        (
            {"model": {"theta": [1, 0.25, 0.25]}, "neighbourhood": "king"},
            "/goal/model/theta",
            "positive definite",
        ),
        ({"model": {"theta": [0, 0.1, 0.1]}}, "/goal/model/theta/0", "positive definite"),
        ({"model": {"theta": [1, 0.1]}}, "/goal/model/theta", "3 numbers"),
        ({"shape": (10**6, 10**6)}, "/parameters", "1,000,000,000,000 points"),
        (
            {"shape": (10,) * 6, "constraints": [{"terms": {"x0": 1}, "max": 8}]},
            "/parameters",
            "900,000 points",
        ),
        ({"shape": (10,) * 6, "initial_points": 5000}, "/goal/initial_points", "2,000 points"),
        ({"shape": (2,) * 9, "neighbourhood": "king"}, "/goal/neighbourhood", "19,682"),
        ({"constraints": [{"terms": {"x0": 2}, "min": 3, "max": 3}]}, "/constraints", "No point"),
        ({"method": "mr-gmia", "region_size": [5]}, "/goal/region_size", "2 numbers"),
        ({"method": "mr-gmia", "shape": (10**4,) * 2, "region_size": [1, 1]}, "/goal/region_size", "larger"),
        ({"method": "mr-gmia", "shape": (10**12,) * 100}, "/parameters", "too large"),
    ],
)
def test_refusals_name_the_field(options, pointer, words):
    with pytest.raises(Invalid, match=words) as refusal:
        study_of(**options)
    assert refusal.value.pointer == pointer


@METHODS
@pytest.mark.parametrize("pointer", ["/max_replications", "/deterministic", "/goal/common_random_numbers"])
def test_other_ways_to_spend_replications_are_refused(method, pointer):
    goal = {"kind": "minimize", "method": method, "common_random_numbers": "goal" in pointer}
    fields = {"/max_replications": {"max_replications": 5}, "/deterministic": {"deterministic": True}}
    parameters = [{"name": "x", "type": "int", "low": 0, "high": 9}]
    with pytest.raises(Invalid, match="equal batches") as refusal:
        LocalStudy({"parameters": parameters, "goal": goal, "budget": 50, **fields.get(pointer, {})})
    assert refusal.value.pointer == pointer


@METHODS
def test_a_predictions_noise_is_the_points_own_or_else_pooled(method):
    study, points = study_of(method=method, model=MODEL), named([(0, 0), (1, 1), (2, 2), (3, 3)])
    study.warm_start(points[2], [7])
    assert study.predict(points).noise_std is None
    study.warm_start(points[0], [1, 3])
    study.warm_start(points[1], [0, 4])
    assert study.predict(points).noise_std ** 2 == pytest.approx([2, 8, 5, 5])


def test_theta_may_pass_one_half_up_to_the_exact_bound():
    assert study_of(model={"theta": [1, 0.267, 0.25]}).run(bowl).stop == "tolerance_met"


def test_a_category_of_two_is_served_and_one_of_three_is_refused():
    def category(values):
        parameters = [{"name": "c", "type": "categorical", "values": values}]
        return LocalStudy(
            {"parameters": parameters, "goal": {"kind": "minimize", "method": "gmia"}, "budget": 40}
        )

    assert category([9, 4]).run(bowl).best == {"c": 4}
    with pytest.raises(Invalid, match="ordinal"):
        category([9, 4, 1])


@pytest.mark.parametrize(
    ("method", "fitted"), [("gmia", "field"), ("mr-gmia", "field"), ("mr-gmia", "region_field")]
)
def test_a_first_fit_that_the_data_reject_does_not_end_the_study(method, fitted):
    """The saved field has no correlation and next to no variance, so under it no point promises anything."""
    regions = {"region_size": [6, 6], "initial_regions": 3} if method == "mr-gmia" else {}
    study = study_of((24, 24), method=method, initial_points=6, **regions)
    study.run(bowl, until=lambda study: fitted in study.state)
    assert study.best != {"x0": 4, "x1": 4}
    study.state[fitted] = {"theta": [1e3, 0.0, 0.0], "mean": 100.0}
    study.run(bowl)
    assert (study.stop, study.best) == ("tolerance_met", {"x0": 4, "x1": 4})
    assert study.state[fitted]["theta"][0] < 100
