"""Real values, equalities and expressions, from the definition to the answer."""

import math

import pytest

from tests.api.driving import Driver, ok, refused
from tests.strategies.spaces import grids, total

EXACT = {"deterministic": True, "replications": 1}


def test_two_default_grids_in_an_equality_are_searched_along_the_whole_line(quick):
    parameters = [*grids("a", 0, 1), *grids("b", 0, 0.99)]
    goal = {"kind": "minimize", "tolerance": 0.01}
    study = Driver(quick, parameters=parameters, constraints=[total("ab", 1)], goal=goal, **EXACT)
    study.run(lambda trial: [100 * (trial["point"]["a"] - 0.5) ** 2], count=10, rounds=100)
    answer = study.read()
    assert answer["stop_reason"] == "tolerance_met"
    assert answer["best"]["point"] == pytest.approx({"a": 0.5, "b": 0.5}, abs=0.01)


def test_three_shares_sum_to_one(quick):
    study = Driver(quick, parameters=grids("abc", 0.1, 0.7), constraints=[total("abc", 1)])
    points = [trial["point"] for trial in study.ask(5)]
    assert [sum(point.values()) for point in points] == pytest.approx([1] * 5, abs=1e-12)


@pytest.mark.parametrize(
    ("parameter", "values"),
    [
        (*grids("x", 5, 12), [5, 6, 8, 9, 11, 12]),
        (*grids("x", 0.0001, 0.1, log=True), [1e-4, 0.001, 0.01, 0.05, 0.1]),
    ],
)
def test_values_between_the_levels_are_imported_and_predicted(quick, parameter, values):
    study = Driver(quick, parameters=[parameter])
    rows = "".join(f"{x},{math.log(x) + error}\n" for x in values for error in (-0.01, 0, 0.01))
    ok(quick.post(f"{study.url}/import", content=f"x,output\n{rows}", headers={"Content-Type": "text/csv"}))
    assert [record["point"]["x"] for record in study.listed("points")] == values
    (prediction,) = ok(study.post("predict", {"points": [{"x": values[1]}]}))["predictions"]
    assert prediction["point"] == {"x": values[1]}
    assert prediction["mean"] == pytest.approx(math.log(values[1]), abs=0.05)


@pytest.mark.parametrize(
    "goal",
    [
        *(
            {"kind": "minimize", "tolerance": 0.1, "method": method}
            for method in ("auto", "gmia", "mr-gmia", "kn")
        ),
        {"kind": "metamodel"},
    ],
    ids=lambda goal: goal.get("method", goal["kind"]),
)
def test_every_method_keeps_to_an_expression_on_a_flag_and_a_log_int(quick, goal):
    parameters = [{"name": "n", "type": "int", "low": 1, "log": True}, {"name": "on", "type": "bool"}]
    constraints = [{"expression": "n <= 12 and (not on or 12 / (n - 3) > 2)"}]
    study = Driver(
        quick, parameters=parameters, constraints=constraints, goal=goal, replications=10, budget=200
    )
    assert study.created["parameters"][0]["high"] == 12
    asked = study.run(
        lambda trial: [trial["point"]["n"] + j % 2 for j in range(trial["replications"])], count=10
    )
    assert {trial["point"]["on"] for trial in asked} == {False, True}
    assert all(3 < trial["point"]["n"] < 9 for trial in asked if trial["point"]["on"] is True)
    assert "division by zero" in refused(study.post("predict", {"points": [{"n": 3, "on": True}]}), 422)
