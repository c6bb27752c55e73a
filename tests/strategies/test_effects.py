"""Effects from a study's own predictions."""

import math

import numpy as np
import pytest

from benchmarks.answer import ISHIGAMI_MAIN, ISHIGAMI_TOTAL, ishigami
from benchmarks.local_study import LocalStudy
from simtell_app.schemas.errors import TooLittleData
from simtell_app.strategies.effects import effects_of
from tests.strategies.spaces import fields_of, floats, ints


def effects(study, output=None):
    return effects_of(study.planner, study.situation(), output)


def test_a_metamodel_of_ishigami_has_its_indices():
    fields = {"parameters": floats("abc", -math.pi, math.pi), "goal": {"kind": "metamodel"}}
    study = LocalStudy(fields)
    with pytest.raises(TooLittleData):
        effects(study)
    rng = np.random.default_rng(0)
    for a, b, c in rng.uniform(-math.pi, math.pi, (200, 3)):
        study.warm_start({"a": a, "b": b, "c": c}, rng.normal(ishigami(a, b, c), 0.1, 2))
    found = effects(study)
    assert [effect.main for effect in found.effects] == pytest.approx(ISHIGAMI_MAIN, abs=0.03)
    assert [effect.total for effect in found.effects] == pytest.approx(ISHIGAMI_TOTAL, abs=0.03)
    assert (found.mean, found.std) == pytest.approx((3.5, 13.845**0.5), abs=0.15)
    assert found.note == "Every point within the ranges counts equally."


def test_curves_have_the_users_values_and_sign_and_the_note_tells_of_constraints():
    parameters = [
        *ints("ab", 0, 2),
        {"name": "rule", "type": "categorical", "values": ["fifo", "lifo"]},
        {"name": "on", "type": "bool"},
    ]
    goal = {"kind": "maximize", "output": "gain", "method": "kn", "tolerance": 1}
    fields = fields_of(parameters, ["a + b == 2"], goal=goal, outputs=["gain", "cost"], deterministic=True)
    study = LocalStudy(fields).run(
        lambda point, *_: {"gain": [point["a"] + 4 * (point["rule"] == "lifo")], "cost": [3 * point["on"]]}
    )
    found = effects(study)
    curves = [[(step.value, step.mean) for step in effect.curve] for effect in found.effects]
    assert curves == [
        [(0, 2), (1, 3), (2, pytest.approx(4))],
        [(0, pytest.approx(4)), (1, 3), (2, 2)],
        [("fifo", pytest.approx(1)), ("lifo", pytest.approx(5))],
        [(False, 3), (True, 3)],
    ]
    assert (found.output, found.constrained) == ("gain", True)
    assert "Only points that meet the constraints count" in found.note
    assert "do not let a, b change alone" in found.note
    assert [effect.total for effect in effects(study, "cost").effects] == pytest.approx([0, 0, 0, 1])
