"""The benchmark's verdicts on answers, and its runner."""

from itertools import combinations

import numpy as np
import pytest

from benchmarks.optimizer import judge, manual, ours
from benchmarks.optimizer.__main__ import tables
from benchmarks.optimizer.problems.box import whole
from benchmarks.optimizer.problems.case import Case, limit, maximize, minimize, pareto, study_of
from benchmarks.optimizer.problems.catalog import CASES
from benchmarks.optimizer.runs import Job, Record, Run
from simtell_app.schemas.definition import StudyDefinition
from simtell_app.strategies.optimize import constants


def listed(goal, **means):
    """A problem whose point x has the xth of each output's means."""
    study = study_of([whole("x", 0, len(means["f"]) - 1)], goal)
    return Case(
        "", "", study, None, lambda point: {name: np.array(row)[point["x"]] for name, row in means.items()}
    )


def wrong(case, *answer, stop="tolerance_met"):
    return judge.is_wrong(case, stop, [{"x": x} for x in answer])


@pytest.mark.parametrize(("goal", "sign"), [(minimize, 1), (maximize, -1)])
def test_a_stop_with_limits_is_judged_only_by_rivals_that_have_the_tolerance_to_spare(goal, sign):
    case = listed(
        goal(1, "f", limit("g", 0.5, min=0, max=3)),
        f=sign * np.array([0, 1, 5, 5.9, 6.1, 0]),
        g=[3.1, 2.8, 2.4, 1, 1, -0.1],
    )
    assert [wrong(case, x) for x in range(6)] == [True, False, False, False, True, True]
    assert wrong(case) and wrong(case, stop="infeasible")
    assert not wrong(case, 0, stop="budget_spent")
    assert judge.best_score(case) == sign
    assert judge.score(case, [{"x": 0}]) == (0, False)


def test_infeasible_is_right_when_no_point_has_the_tolerance_to_spare():
    case = listed(minimize(1, "f", limit("g", 0.5, max=3)), f=[0, 1], g=[4, 2.8])
    assert not wrong(case, stop="infeasible") and not wrong(case, 1)


def test_a_front_must_match_every_point_and_hold_none_that_is_beaten():
    case = listed(pareto({"f": 1, "g": 1}), f=[0, 0.8, 3, 4.5, 6, 4.5], g=[6, 5.5, 3, 4.5, 0, 3.5])
    assert not wrong(case, 0, 2, 4) and not wrong(case, 1, 2, 4) and not wrong(case, 0, 2, 4, 5)
    assert wrong(case, 0, 4) and wrong(case, 0, 2, 3, 4)


@pytest.mark.parametrize("objectives", [2, 3, 4])
def test_the_hypervolume_is_that_of_inclusion_and_exclusion(objectives):
    losses, worst = np.random.default_rng(objectives).random((8, objectives)), np.full(objectives, 0.9)
    volume = sum(
        (-1) ** (size + 1) * np.maximum(worst - np.max(rows, axis=0), 0).prod()
        for size in range(1, 9)
        for rows in combinations(losses, size)
    )
    assert volume > 0 and judge.hypervolume(losses, worst) == pytest.approx(volume)


def test_a_record_gives_back_its_runs(tmp_path):
    runs = {
        Job("a", 1): Run("infeasible", True, None, False, 5, 4, 3, 0.25),
        Job("b", 2, 100, 10, True, 16): Run("error: x, y", False, -1e-07, True, 5, 4, 3, 0.0),
    }
    for job, run in runs.items():
        Record("some", tmp_path).add(job, run)
    assert Record("some", tmp_path).read() == runs


def test_the_runner_resumes_and_prints_other_records_beside_its_own(tmp_path, capsys):
    for seed, score in enumerate([0.131, 0.331]):
        Record("peer", tmp_path).add(
            Job("ripple", seed, 40, 2), Run("budget_spent", False, score, True, 40, 20, 20, 1)
        )
    arguments = [
        "ripple",
        "--budget",
        "40",
        "--record",
        "ours",
        "--beside",
        "peer",
        "--records",
        str(tmp_path),
    ]
    tables([*arguments, "--seeds", "1"])
    capsys.readouterr()
    printed, progress = tables([*arguments, "--seeds", "2"]), capsys.readouterr().err
    assert "seed 1" in progress and "seed 0" not in progress
    assert [run.replications for run in Record("ours", tmp_path).read().values()] == [40, 40]
    assert "| Problem | ours | peer, batches of 2 |" in printed and "| 1.10 ± 0.10 (2) |" in printed


def test_the_runner_changes_a_constant_only_while_it_runs_and_keeps_to_its_time(monkeypatch):
    before, seen = constants.CAUTION, []

    def run(*_, **__):
        seen.append(constants.CAUTION)
        return Run("tolerance_met", False, 0, True, 40, 4, 4, 1)

    monkeypatch.setattr(ours, "run_simtell", run)
    tables(["ripple", "--set", "CAUTION=7", "--minutes", "-1"])
    assert seen == [7] and before == constants.CAUTION
    for mistake in "CAUTON=7", "CAUTION":
        with pytest.raises(SystemExit):
            tables(["ripple", "--set", mistake])


def test_every_problem_is_a_study_that_the_api_takes():
    for case in CASES.values():
        for job in Job(case.name, 0, case.budget, 10), Job(case.name, 0, 100, shared_seeds=True):
            definition = StudyDefinition.model_validate(ours.definition_of(case, job))
            assert [parameter.name for parameter in definition.parameters] == case.box.names


def test_the_manual_finds_our_runs_and_replaces_a_table_that_has_none(tmp_path):
    command = f"benchmarks.optimizer ripple --budget 40 --record simtell --records '{tmp_path}'"
    page = (
        "```console\n$ python -m benchmarks.optimizer ripple --solver optuna --record optuna\n"
        f"$ python -m {command}\n```\n\n<!-- printed -->\nstale\n<!-- end -->\nAfter.\n"
    )
    assert list(manual.our_runs(page, ["."])) == [["ripple", "--budget", "40", "--record", "simtell"]]
    assert not list(manual.our_runs(page, ["peaks"]))
    assert manual.unmeasured(page := manual.refreshed(page)) == [command] and "stale" not in page
    Record("simtell", tmp_path).add(
        Job("ripple", 0, 40, 10), Run("budget_spent", False, 0, True, 40, 4, 4, 1)
    )
    assert not manual.unmeasured(page := manual.refreshed(page))
    assert "| `ripple` | 0.86" in page and page.endswith("<!-- end -->\nAfter.\n")


@pytest.mark.parametrize("page", manual.PAGES, ids=lambda page: page.name)
def test_the_manuals_tables_are_what_the_records_give(page):
    assert manual.refreshed(text := page.read_text("utf-8")) == text
