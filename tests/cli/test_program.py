import json

import pytest

from simtell import Trial, TrialFailed
from simtell_app.cli.program.arguments import Template
from simtell_app.cli.program.named_outputs import NamedOutputs
from simtell_app.cli.program.outputs import read_outputs

POINT = {"s": 5, "S": 0.1, "rule": "-x {s} $(y) 'z'", "a b": "c", "time": 3}
TRIAL = Trial(id="t", point=POINT, replications=2, seed=9)


@pytest.mark.parametrize(
    ("argument", "filled"),
    [
        ("--levels={s},{S}", "--levels=5,0.1"),
        ("{rule}", POINT["rule"]),
        ("{a b}/{seed}/{replications}/{id}", "c/9/2/t"),
        ("{time} {trial.seed}", "3 9"),
        ('{"a": {"b": {s}}}', '{"a": {"b": 5}}'),
        ("BEGIN { print {s} } {} {1} ${HOME}", "BEGIN { print 5 } {} {1} ${HOME}"),
        ("{{s}} {{print}}", "{s} {print}"),
    ],
)
def test_a_name_in_braces_is_replaced_within_its_argument(argument, filled):
    template = Template([argument], POINT)
    assert template.fill(TRIAL) == [filled]
    assert template.unknown_names() == []


def test_the_whole_trial_can_be_an_argument():
    [argument] = Template(["{json}"], POINT).fill(TRIAL)
    assert json.loads(argument) == {"id": "t", "point": POINT, "replications": 2, "seed": 9}


@pytest.mark.parametrize(
    ("printed", "outputs"),
    [
        ("1\r\n-2.5e1\r\n", [1, -25]),
        ("model 3 loaded\n1.5, 2\t.5;4.\n\ndone in 7 s", [1.5, 2, 0.5, 4]),
        ("1.5,2.5,3", [1.5, 2.5, 3]),
        ("  1.0D+02", [100]),
        ("[\n1,\n2\n]", [1, 2]),
        ('42\n{"outputs": [1], "note": "x"}', [1]),
        ('{"n": 3, "mean": 1, "variance": 0.5}', {"n": 3, "mean": 1, "variance": 0.5}),
        ('7\n{"level": "info"}', [7]),
    ],
)
def test_outputs_are_found_among_what_is_printed(printed, outputs):
    assert read_outputs(printed) == outputs


@pytest.mark.parametrize(
    ("printed", "message"),
    [
        ("", "printed nothing"),
        ("cost: 3", "cost: 3"),
        ("1\nNA\n2", "NA"),
        ("1\n-nan", "-nan"),
        ("3,5", "one number or two"),
        ("3,5;4,5", "one number or two"),
        ('{"error": "diverged"}', "diverged"),
    ],
)
def test_what_is_missing_or_doubtful_fails_the_trial(printed, message):
    with pytest.raises(TrialFailed, match=message):
        read_outputs(printed)


NAMED = NamedOutputs({"cost": "EUR", "wait": "min", "late": None}, required=["cost", "wait"])
ONE, TWO = {"cost": 612.5, "wait": 3}, {"cost": 640, "wait": -0.2}


@pytest.mark.parametrize(
    ("printed", "rows"),
    [
        ("cost: 612.5\nwait: 3", [ONE]),
        ("run 1 cost=612.5 wait=3\nrun 2 cost=640, wait=-2e-1\ndone in 7 s", [ONE, TWO]),
        ("Cost = $612.5\n\x1b[1mWait (min):\x1b[0m 3 minutes\nlate: 50%", [ONE | {"late": 0.5}]),
        ("holding cost: 1\nunit_cost: 2\ncost: 612.5\nmean wait: 3\nlate: nan", [ONE | {"late": None}]),
        ("cost: 612.5 640\nwait: 3, -0.2", [ONE, TWO]),
        ("{'cost': 612.5, 'wait': 3}", [ONE]),
        ('loading\n{"cost": 612.5, "wait": 3, "log": "x"}\n{"cost": 640, "wait": -0.2}\nbye', [ONE, TWO]),
        ('loading\n{\n  "cost": 612.5,\n  "wait": 3\n}', [ONE]),
        ('{"cost": [612.5, 640], "wait": [3, -0.2]}', [ONE, TWO]),
        ('{"outputs": [{"cost": 612.5, "wait": 3}]}', [ONE]),
        ('v2\nrun,wait,"Cost [EUR]"\r\n1,3,612.5\r\n2,-0.2,640\r\ndone', [ONE, TWO]),
        ("cost;wait;late\n612.5;3;", [ONE | {"late": None}]),
        ("| cost | wait |\n|---|---|\n| 612.5 | 3 |", [ONE]),
        ("    cost  wait\n0  612.5   3.0\n1  640.0  -0.2", [ONE, TWO]),
        ("612.5 3 0.1", [ONE | {"late": 0.1}]),
        ('{"n": 1, "mean": {"cost": 612.5, "wait": 3}}', {"n": 1, "mean": ONE}),
    ],
)
def test_named_outputs_are_read_as_programs_print_them(printed, rows):
    assert read_outputs(printed, NAMED) == rows


@pytest.mark.parametrize(
    ("printed", "message"),
    [
        ("cost: 12", "no wait"),
        ('{"cost": 12}', "no wait"),
        ("cost: 12\nwait: NaN", "NaN for wait"),
        ("cost: 5,893.25\nwait: 3", "5,893.25"),
        ("cost: 12\nwait: 3,5", "one number or two"),
        ("cost: 12\nwait: 1:30", "1:30 for wait"),
        ("cost: 12\ncost: 13\nwait: 3", "2 values for cost and 1 for wait"),
        ('{"cost": [1, 2], "wait": [3]}', "differ in length"),
        ("cost,wait,late\n612,3", "3 columns"),
        ("612.5 3", "give cost and wait"),
        ('{"error": "diverged"}', "diverged"),
    ],
)
def test_named_outputs_that_are_missing_or_doubtful_fail_the_trial(printed, message):
    with pytest.raises(TrialFailed, match=message):
        read_outputs(printed, NAMED)
