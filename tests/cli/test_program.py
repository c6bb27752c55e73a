import json

import pytest

from simtell import Trial, TrialFailed
from simtell_app.cli.program.arguments import Template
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
