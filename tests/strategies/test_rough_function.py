import json

import numpy as np
import pytest

from benchmarks.local_study import LocalStudy
from benchmarks.rough_functions import best_ratio, compare, run_study
from benchmarks.rough_paths import PROCESSES, Path
from simtell_app.schemas.errors import Invalid, TooLittleData
from simtell_app.strategies.dataset import Batch

pytestmark = pytest.mark.filterwarnings("error")
X = {"name": "x", "type": "float", "low": 0, "high": 1}
GRID = np.linspace(0, 1, 100_001)
WALK = np.cumsum(np.random.default_rng(5).standard_normal(len(GRID))) * np.sqrt(GRID[1])


def rough_right_half(t):
    return np.interp(np.maximum(t, 0.5), GRID, WALK)


def new_study(kind="integrate", budget=200, parameter=(), **goal):
    return LocalStudy({"parameters": [X | dict(parameter)], "goal": {"kind": kind, **goal}, "budget": budget})


def run(study, function, **options):
    def simulate(point, trial, rng):
        value = function(point["x"])
        return None if value is None else [value]

    return study.run(simulate, **options)


def asked(study):
    return np.array([trial.point[0] for trial in study.asked])


@pytest.mark.parametrize("budget", [9, 10, 23, 200, 1001])
def test_two_parallel_stages_spend_the_budget_exactly(budget):
    study, stages = new_study(budget=budget), 0
    while trials := study.ask(budget):
        stages += 1
        for trial in trials:
            assert not study.ask()
            study.tell(trial, [rough_right_half(trial.point[0])])
    assert (stages, study.stop) == (2, "budget_spent")
    assert len(set(asked(study))) == sum(trial.replications for trial in study.asked) == budget


def test_the_first_trials_cover_the_interval():
    study = new_study(budget=10_000)
    study.ask(20)
    assert np.diff(np.sort(asked(study)), append=1).max() < 0.15


def test_clusters_and_spacing_are_in_the_users_units():
    study = new_study(parameter={"low": 10, "high": 30}, clusters=2, spacing=0.5)
    study.ask(100)
    assert sorted(asked(study)) == pytest.approx([10, 14.5, 15, 15.5, 24.5, 25, 25.5, 30])
    assert study.verdict.model == {"clusters": 2, "spacing": 0.5, "stage": 1}


def test_points_and_profile_follow_the_roughness():
    study = run_study("reconstruct", 1000, rough_right_half)
    assert np.mean(asked(study) > 0.5) > 0.85
    x, alpha = (np.array(values) for values in study.verdict.model["roughness"].values())
    assert not alpha[x < 0.4].any() and alpha[x > 0.6].mean() == pytest.approx(1, abs=0.15)
    assert study.verdict.estimate is None


def test_a_higher_norm_gathers_more_points_where_it_is_roughest():
    def share(norm):
        study = run(
            new_study("reconstruct", 400, norm=norm), lambda x: np.exp(3 * x) * np.interp(x, GRID, WALK)
        )
        return np.mean(asked(study) > 0.7)

    assert share(1) < share(2) < share(50)


def test_the_answer_scales_with_the_interval():
    unit = run(new_study(), rough_right_half).verdict
    wide = run(
        new_study(parameter={"low": -5, "high": 95}), lambda x: rough_right_half((x + 5) / 100)
    ).verdict
    assert (wide.estimate.value, wide.estimate.std) == pytest.approx(
        (100 * unit.estimate.value, 100 * unit.estimate.std)
    )
    assert wide.model["roughness"]["alpha"] == pytest.approx(np.array(unit.model["roughness"]["alpha"]) / 10)


def test_a_log_scale_spaces_the_points_but_keeps_the_integral():
    study = run(new_study(parameter={"low": 1e-3, "high": 1e3, "log": True}), lambda x: 1 / x)
    estimate = study.verdict.estimate
    assert (asked(study).min(), asked(study).max()) == (1e-3, 1e3)
    assert abs(estimate.value - np.log(1e6)) < 2 * estimate.std < 0.05


@pytest.mark.parametrize(
    "function",
    [np.exp, np.sqrt, lambda t: np.sin(20 * t), lambda t: np.maximum(t - 0.6, 0) ** 2, np.ones_like],
)
def test_smooth_functions_get_honest_errors(function):
    study = run_study("integrate", 200, function)
    estimate = study.verdict.estimate
    assert abs(estimate.value - np.trapezoid(function(GRID), GRID)) <= 2 * estimate.std + 1e-14 < 1e-3
    predictions = study.predict([{"x": x} for x in GRID[::397].tolist()])
    assert np.all(np.abs(predictions.mean - function(GRID[::397])) <= 2 * predictions.std + 1e-14)


@pytest.mark.parametrize("fails", [lambda x: x == 0, lambda x: 0.6 < x < 0.8, lambda x: x > 0.85])
def test_failed_evaluations_widen_the_error(fails):
    study = run(new_study(), lambda x: None if fails(x) else rough_right_half(x), in_flight=8)
    estimate = study.verdict.estimate
    assert len(study.asked) == 200 and "failed" in study.verdict.warnings[0]
    assert abs(estimate.value - np.trapezoid(rough_right_half(GRID), GRID)) < 3 * estimate.std < 0.3


def test_a_simulator_that_always_fails_ends_without_an_answer():
    study = run(new_study(budget=100), lambda x: None)
    assert (study.stop, study.verdict.estimate) == ("budget_spent", None)
    with pytest.raises(TooLittleData, match="3 distinct points"):
        study.predict([{"x": 0.5}])


def test_a_cold_planner_asks_the_same():
    cold = run(new_study(budget=60), rough_right_half, until=lambda study: study.restart())
    assert cold.asked == run(new_study(budget=60), rough_right_half).asked


def test_withdrawn_trials_are_planned_again():
    def withdraw(study):
        if len(study.asked) in (10, 130):
            study.charged -= len(study.queued)
            study.queued.clear()

    assert len(set(asked(run(new_study(), rough_right_half, until=withdraw)))) == 200


def test_more_budget_goes_on_without_new_clusters():
    study = run(new_study(), rough_right_half)
    before = study.verdict
    study.restart(budget=800)
    run(study, rough_right_half)
    assert len(set(asked(study))) == 800 and np.mean(asked(study)[200:] > 0.45) > 0.9
    assert study.verdict.model["clusters"] == before.model["clusters"]
    assert study.verdict.estimate.std < before.estimate.std / 3


def test_default_clusters_leave_room_for_a_given_spacing_at_any_budget():
    study = run(new_study(budget=50, spacing=0.05), rough_right_half)
    study.restart(budget=400)
    assert len(set(asked(run(study, rough_right_half)))) == 400
    assert new_study(budget=400, spacing=0.05).assess().model["clusters"] == 4


def test_a_warm_start_is_not_asked_again_and_noise_is_reported():
    study = new_study(budget=20)
    study.warm_start({"x": 1.0}, [1.0, 1.1])
    run(study, np.exp)
    assert len(study.asked) == 20 and 1.0 not in asked(study)
    assert "metamodel" in study.verdict.warnings[0]


@pytest.mark.parametrize(("low", "high"), [(-1e140, 1e140), (0, 1e-99), (1e9, 1e9 + 0.01)])
def test_extreme_intervals_give_finite_answers(low, high):
    study = run(
        new_study(budget=50, parameter={"low": low, "high": high}), lambda x: 1e140 * (hash(x) % 7 / 7)
    )
    assert len(set(asked(study))) == 50
    json.dumps([study.verdict.model, vars(study.verdict.estimate)], allow_nan=False)


@pytest.mark.parametrize(
    ("change", "pointer", "words"),
    [
        ({"budget": 8}, "/budget", "least budget is 9 "),
        ({"budget": None}, "/budget", "least budget is 9 "),
        ({"budget": 30, "goal": {"kind": "integrate", "clusters": 5}}, "/budget", "least budget is 33 "),
        ({"budget": 10**9}, "/budget", "at most"),
        ({"goal": {"kind": "integrate", "clusters": 4, "spacing": 0.0625}}, "/goal/spacing", "below 0.0625"),
        ({"goal": {"kind": "integrate", "spacing": 1e-20}}, "/goal/spacing", "at least"),
        ({"parameters": [X, X | {"name": "y"}]}, "/parameters", "one parameter"),
        ({"parameters": [X | {"type": "int"}]}, "/parameters/0/type", "float"),
        ({"parameters": [X | {"step": 0.1}]}, "/parameters/0/step", "Leave out"),
        ({"parameters": [X | {"high": 0}]}, "/parameters/0/high", "exceed"),
        ({"parameters": [X | {"low": 1 - 1e-14}]}, "/parameters/0/high", "too narrow"),
        ({"constraints": [{"terms": {"x": 1}, "max": 0.5}]}, "/constraints", "low and high"),
    ],
)
def test_refusals_name_the_field(change, pointer, words):
    with pytest.raises(Invalid, match=words) as refusal:
        LocalStudy({"parameters": [X], "goal": {"kind": "integrate"}, "budget": 100} | change)
    assert refusal.value.pointer == pointer


@pytest.mark.parametrize(
    ("kind", "budget", "least"),
    [("reconstruct", 200, 1.45), ("reconstruct", 1000, 1.55), ("integrate", 200, 1.9)],
)
def test_it_beats_even_spacing_on_the_papers_process(kind, budget, least):
    ratio, _, coverage = compare(PROCESSES["paper"], kind, budget, paths=10)
    assert ratio > least and 0.92 < coverage < 0.99


def test_the_benchmarks_process_has_the_published_limit():
    assert best_ratio(PROCESSES["paper"], 1) == pytest.approx(1.720, abs=1e-3)


def test_the_benchmarks_exact_errors_match_simulated_ones():
    nodes, fine = np.linspace(0, 1, 11), np.linspace(0, 1, 1001)
    exact, simulated = [], []
    for seed in range(1000):
        path = Path(PROCESSES["paper"], np.random.default_rng(seed))
        errors = path.errors(nodes)
        miss = path(fine) - np.interp(fine, nodes, path(nodes))
        exact.append((errors.squared_l2, errors.squared_integral))
        simulated.append((np.mean(miss**2), np.mean(miss) ** 2))
    assert np.mean(exact, axis=0) == pytest.approx(np.mean(simulated, axis=0), rel=0.12)


def test_results_outside_the_interval_are_kept_but_not_used():
    parameters = [{"name": "x", "type": "float", "low": 0, "high": 1, "continuous": True}]
    study = LocalStudy(
        {"parameters": parameters, "goal": {"kind": "integrate"}, "budget": 30, "deterministic": True}
    )
    study.planner.add(Batch((1.5,), 1, 1e6, 0.0, 1))
    verdict = study.run(lambda point, trial, rng: [point["x"]]).assess()
    assert (verdict.estimate.value, study.replications_used) == (pytest.approx(0.5), 30)
    assert "outside" in verdict.warnings[0]
