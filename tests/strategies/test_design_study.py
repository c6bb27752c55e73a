from collections import Counter

import numpy as np
import pytest
from pydantic import TypeAdapter

from benchmarks.local_study import LocalStudy
from simtell_app.schemas.designs.resource import DesignRequest
from simtell_app.schemas.errors import Invalid, TooLittleData
from simtell_app.strategies.base import FinishedDesign
from simtell_app.strategies.designs.registry import solve_design
from tests.strategies.designs.dense_process import DenseProcess

X = {"name": "x", "type": "float", "low": 0, "high": 1}
SITES = {"space": {"low": [0], "high": [1], "size": [11]}, "kernel": {"family": "matern52", "theta": [3]}}
BAYES = {"kind": "bayes", **SITES, "criterion": "D", "runs": 9}
ALLOCATION = {"kind": "allocation", **SITES, "criterion": "imse", "budget": 400, "integer": True}
QUADRATURE = {"kind": "regular", "purpose": "quadrature", "intervals": 6, "weight": {"polynomial": [0, 0, 1]}}


def finished(request):
    asked = TypeAdapter(DesignRequest).validate_python(request)
    return FinishedDesign(asked.model_dump(mode="json"), solve_design(asked).model_dump(mode="json"))


def study_of(request, parameters=(X,), **definition):
    goal = {"kind": "design", "design": "some-id"}
    return LocalStudy({"parameters": list(parameters), "goal": goal, **definition}, finished(request))


def truth(x):
    return 500 + 100 * np.sin(4 * x)


def noisy(point, trial, rng):
    return truth(point["x"]) + 5 * rng.normal(size=trial.replications)


def exact(point, trial, rng):
    return [np.sin(4 * point["x"])]


def effort_by_point(study):
    totals = Counter()
    for trial in study.asked:
        totals[trial.point] += trial.replications
    return totals


def planned(study, field, factor=1):
    result = study.design.result
    return {
        tuple(x): factor * amount for x, amount in zip(result["points"], result[field], strict=True) if amount
    }


@pytest.mark.parametrize("in_flight", [1, 50])
def test_each_run_of_a_bayes_design_is_one_trial(in_flight):
    study = study_of(BAYES, replications=4).run(noisy, in_flight=in_flight)
    assert (study.stop, len(study.asked)) == ("complete", 9)
    assert effort_by_point(study) == planned(study, "counts", 4)


def test_named_axes_are_matched_to_the_parameters_in_any_order():
    space = {"low": [0, 10], "high": [1, 30], "size": [3, 3]}
    kernel = {"family": "gaussian", "theta": [3, 0.001]}
    request = {**BAYES, "space": space, "kernel": kernel, "axes": ["x", "n"], "runs": 4}
    count = {"name": "n", "type": "int", "low": 10, "high": 30}
    studies = [study_of(request, order).run(noisy) for order in ([X, count], [count, X])]
    straight, crossed = (
        [study.planner.codec.decode(trial.point) for trial in study.asked] for study in studies
    )
    assert straight == crossed
    assert len({study.predict([{"x": 0.3, "n": 14}]).std.round(6).item() for study in studies}) == 1
    for parameters, pointer in (([X, {**count, "name": "m"}], "/parameters/1/name"), ([X], "/parameters")):
        with pytest.raises(Invalid, match="'x', 'n'") as refusal:
            study_of(request, parameters)
        assert refusal.value.pointer == pointer


def test_a_contrast_is_estimated_from_its_allocation():
    weights = [0.5, 0.5, *[0] * 7, -0.5, -0.5]
    study = study_of({**ALLOCATION, "criterion": "integral", "weights": weights, "noise": 25}).run(noisy)
    estimate = study.assess().estimate
    assert abs(estimate.value - weights @ truth(np.linspace(0, 1, 11))) < 3 * estimate.std < 15


def test_max_replications_sizes_an_allocations_trials():
    study = study_of(ALLOCATION, max_replications=25).run(noisy)
    assert effort_by_point(study) == planned(study, "effort")
    assert max(trial.replications for trial in study.asked) == 25


def test_a_deterministic_study_runs_each_point_once_and_a_flag_takes_0_and_1():
    request = {**BAYES, "space": {"low": [0, 0], "high": [1, 1], "size": [2, 2]}}
    study = study_of(request, [X, {"name": "on", "type": "bool"}], deterministic=True).run(exact)
    assert (study.stop, study.replications_used, len(study.planner.data)) == ("complete", 4, 4)
    assert "each is run once" in study.verdict.warnings[0]
    assert study.predict([{"x": 1, "on": True}]).mean == pytest.approx([np.sin(4)])


def test_an_allocation_is_spent_exactly_and_predicts_in_the_outputs_own_scale():
    study = study_of(ALLOCATION, budget=400).run(noisy)
    assert study.stop == "complete"
    assert effort_by_point(study) == planned(study, "effort")
    assert max(trial.replications for trial in study.asked) == 10
    x = np.linspace(0, 1, 23)
    prediction = study.predict([{"x": value} for value in x])
    assert (np.abs(prediction.mean - truth(x)) < 4 * prediction.std).all()
    assert prediction.std.max() < 3
    estimate = study.verdict.estimate
    assert abs(estimate.value - truth(np.linspace(0, 1, 11)).mean()) < 4 * estimate.std < 2


def test_fractional_effort_is_rounded_and_says_so():
    study = study_of({**ALLOCATION, "integer": False}).run(noisy)
    for point, effort in planned(study, "effort").items():
        assert abs(effort_by_point(study)[point] - effort) <= 1
    assert study.replications_used == 400
    assert "rounded" in study.verdict.warnings[0]


@pytest.mark.parametrize(("runs", "budget", "total"), [(50, None, 500), (None, 200, 200), (None, None, 20)])
def test_a_measure_is_rounded_to_its_runs_or_to_the_budget(runs, budget, total):
    kernel = {"family": "gaussian", "theta": [1]}
    study = study_of({**BAYES, "kernel": kernel, "form": "measure", "runs": runs}, budget=budget).run(noisy)
    assert (study.stop, effort_by_point(study)) == ("complete", {(0.0,): total / 2, (1.0,): total / 2})


def test_a_warm_start_does_not_replace_the_designs_own_effort():
    study = study_of({**ALLOCATION, "spent": 10})
    for x in np.linspace(0, 1, 11):
        study.warm_start({"x": x}, truth(x) + np.arange(10.0))
    assert effort_by_point(study.run(noisy)) == planned(study, "effort")


def test_a_short_budget_visits_every_point_first_and_goes_on_when_raised():
    study = study_of(ALLOCATION, budget=110).run(noisy)
    assert (study.stop, len(effort_by_point(study))) == ("budget_spent", 11)
    assert "400 replications" in study.verdict.warnings[0]
    study.restart(budget=1000)
    assert study.run(noisy).stop == "complete"
    assert effort_by_point(study) == planned(study, "effort")


def test_a_withdrawn_trial_is_planned_again_and_a_short_answer_is_not():
    study = study_of(BAYES)
    study.tell(study.ask()[0], [1.0])
    study.queued.clear()
    study.restart()
    assert effort_by_point(study.run(noisy)) == planned(study, "counts", 10)


def test_a_huge_allocation_is_handed_out_a_part_at_a_time():
    study = study_of({**ALLOCATION, "budget": 10**12})
    assert len(study.ask(5)) == 5
    assert len(study.queued) < 5000


@pytest.mark.parametrize("replications", [1, 5])
def test_the_first_result_already_predicts(replications):
    study = study_of(BAYES, replications=replications)
    with pytest.raises(TooLittleData):
        study.predict([{"x": 0.5}])
    study.run(noisy, until=lambda study: study.replications_used > 0)
    here, far = study.predict([{"x": 0}, {"x": 1}]).std
    assert 0 < here < far
    assert "design's own" in study.assess().warnings[0]


def test_a_few_single_results_get_errors_in_the_outputs_own_scale():
    def stds(scale):
        study = study_of({**BAYES, "runs": 3, "noise": 0.01}, replications=1)
        study.run(lambda point, trial, rng: [scale * point["x"]])
        return study.predict([{"x": 0}, {"x": 0.2}]).std

    assert stds(1e4) == pytest.approx(1000 * stds(10))


def test_a_quadrature_study_gives_the_designs_own_estimate():
    study = study_of(QUADRATURE).run(exact, in_flight=3)
    result = study.design.result
    assert [(trial.point[0], trial.replications) for trial in study.asked] == [
        (t, 1) for t in result["points"]
    ]
    assert study.stop == "complete"
    values = np.sin(4 * np.array(result["points"]))
    assert study.verdict.estimate.value == pytest.approx(np.ravel(result["coefficients"]) @ values)
    assert study.verdict.estimate.std**2 == pytest.approx(result["value"])
    assert study.predict([{"x": 0.6}]).mean == pytest.approx(np.interp(0.6, result["points"], values))


def test_failed_ends_and_missing_derivatives_are_allowed_for():
    study = study_of({**QUADRATURE, "process": {"order": 3}})
    study.run(lambda point, trial, rng: exact(point, trial, rng) if 0 < point["x"] < 1 else None)
    inner = study.design.result["points"][1:-1]
    weights, errors = DenseProcess(3, [1], [], [0, 0, 1], 1).best_estimates(
        inner, 1, [(1.0, 3), (0.05, 0), (1.0, 0)]
    )
    estimate, prediction = study.verdict.estimate, study.predict([{"x": 0.05}, {"x": 1}])
    assert study.stop == "complete"
    assert [estimate.value, *prediction.mean] == pytest.approx(
        weights @ np.sin(4 * np.array(inner)), rel=1e-8
    )
    assert [estimate.std, *prediction.std] == pytest.approx(np.sqrt(errors), rel=1e-8)
    assert ["derivatives" in study.verdict.warnings[0], "2 of" in study.verdict.warnings[1]] == [True, True]


def test_a_regression_waits_for_a_point_where_the_trend_shows():
    study = study_of(
        {"kind": "regular", "purpose": "regression", "intervals": 4, "trend": {"polynomial": [0, 0, 1]}}
    )
    study.tell(study.ask()[0], [0.0])
    assert study.assess().estimate is None
    with pytest.raises(TooLittleData):
        study.predict([{"x": 0.5}])
    study.run(lambda point, trial, rng: [3 * point["x"] ** 2])
    assert study.verdict.estimate.value == pytest.approx(3)
    assert study.predict([{"x": 0.1}]).mean == pytest.approx(0.03)


def test_a_regular_design_predicts_only_within_its_range():
    study = study_of(QUADRATURE, [{**X, "high": 2}]).run(exact)
    with pytest.raises(Invalid, match="/points/1"):
        study.predict([{"x": 1}, {"x": 1.5}])


def test_discrete_parameters_take_the_axes_in_order():
    space = {"low": [1, 0], "high": [5, 0.3], "size": [5, 4]}
    parameters = [{"name": "servers", "type": "int", "low": 1, "high": 9}, {**X, "step": 0.1}]
    study = study_of({**BAYES, "space": space, "runs": 3}, parameters)
    handed_out = sorted(list(study.planner.codec.decode(trial.point).values()) for trial in study.ask(10))
    assert np.array(handed_out) == pytest.approx(np.array(study.design.result["points"]))


@pytest.mark.parametrize(
    ("parameters", "definition", "pointer"),
    [
        ([X, {**X, "name": "y"}], {}, "/parameters"),
        ([{**X, "name": "a/b", "high": 0.5}], {}, "/parameters/0"),
        ([{**X, "type": "int"}], {}, "/parameters/0"),
        ([{"name": "x", "type": "categorical", "values": ["a", "b"]}], {}, "/parameters/0"),
        ([X], {"constraints": [{"terms": {"x": 1}, "max": 0.5}]}, "/constraints"),
    ],
)
def test_parameters_that_cannot_take_the_points_are_refused(parameters, definition, pointer):
    with pytest.raises(Invalid) as refusal:
        study_of(QUADRATURE, parameters, **definition)
    assert refusal.value.pointer == pointer
