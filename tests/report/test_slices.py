import itertools

import numpy as np
import pytest

from simtell_app.report.slices import Slicer
from simtell_app.schemas.definition import StudyDefinition
from simtell_app.strategies.codec import Codec


def slicer_of(parameters, constraints=(), **through):
    goal = {"kind": "minimize", "tolerance": 1}
    definition = StudyDefinition(parameters=parameters, constraints=list(constraints), goal=goal)
    return Slicer(definition, Codec(definition), through)


def points_of(cut):
    return [cell.point for cell in cut.cells]


def test_every_kind_of_axis_runs_from_end_to_end_through_the_point():
    parameters = [
        {"name": "n", "type": "int", "low": 2, "high": 1001, "step": 2},
        {"name": "batch", "type": "int", "low": 1, "high": 100_000, "log": True},
        {"name": "share", "type": "float", "low": 4, "high": 9, "continuous": True},
        {"name": "rate", "type": "float", "low": 0.001, "high": 10, "log": True, "continuous": True},
        {"name": "on", "type": "bool"},
        {"name": "size", "type": "ordinal", "values": ["S", "M", "L"]},
        {"name": "one", "type": "int", "low": 3, "high": 3},
    ]
    through = {"n": 346, "batch": 777, "share": 4.0123, "rate": 0.0321, "on": True, "size": "M", "one": 3}
    slicer = slicer_of(parameters, **through)
    values = {}
    for axis in slicer.varying:
        cut = slicer.cut([axis], 21)
        values[axis.name] = [point[axis.name] for point in points_of(cut)]
        assert through in points_of(cut)
        assert len(cut.cells) <= 22
        assert np.all(np.diff(axis.edges(cut.grids[0])) > 0)
    assert {name: (along[0], along[-1]) for name, along in values.items()} == {
        "n": (2, 1000), "batch": (1, 100_000), "share": (4, 9),
        "rate": (0.001, 10), "on": (False, True), "size": ("S", "L"),
    }  # fmt: skip
    assert {10, 100, 10_000} < set(values["batch"])
    assert 0.1 in values["rate"]


@pytest.mark.parametrize(
    ("constraint", "holds"),
    [
        ({"terms": {"x": 0.1, "y": 0.1}, "max": 2}, lambda x, y: x + y <= 20),
        ({"expression": "x * y <= 60 or x == 20"}, lambda x, y: x * y <= 60 or x == 20),
    ],
)
def test_a_map_has_exactly_the_points_that_meet_the_constraints(constraint, holds):
    slicer = slicer_of(
        [{"name": name, "type": "int", "low": 0, "high": 20} for name in "xy"], [constraint], x=1, y=1
    )
    cut = slicer.cut(slicer.varying, 51)
    grid = itertools.product(range(21), repeat=2)
    assert points_of(cut) == [{"x": x, "y": y} for x, y in grid if holds(x, y)]
    assert cut.has_gaps


@pytest.mark.parametrize(
    "equality", [{"terms": dict.fromkeys("xyz", 1), "min": 1, "max": 1}, {"expression": "x + y + z == 1"}]
)
@pytest.mark.parametrize("spacing", [{"step": 0.1}, {"continuous": True}])
def test_one_parameter_takes_up_an_equality(equality, spacing):
    parameters = [{"name": name, "type": "float", "low": 0, "high": 1, **spacing} for name in "xyz"]
    slicer = slicer_of(parameters, [equality], x=0.2, y=0.3, z=0.5)
    cut = slicer.cut(slicer.varying[:2], 11)
    assert [axis.name for axis in cut.balancers] == ["z"]
    tenths = [shares for shares in itertools.product(range(11), repeat=3) if sum(shares) == 10]
    assert np.allclose([list(point.values()) for point in points_of(cut)], np.array(tenths) / 10)


def test_a_point_that_an_edit_left_outside_is_neither_drawn_nor_sliced_through():
    parameters = [
        {"name": "n", "type": "int", "low": 0, "high": 5},
        {"name": "rule", "type": "categorical", "values": ["a", "b"]},
    ]
    slicer = slicer_of(parameters, n=9, rule="gone")
    assert slicer.through == {"n": 5, "rule": "a"}
    cut = slicer.cut(slicer.varying, 51)
    points = [{"n": 9, "rule": "a"}, {"n": 2, "rule": "gone"}, {"n": 2, "rule": "b"}]
    assert [cut.place(point) for point in points] == [None, None, (2, 1)]
