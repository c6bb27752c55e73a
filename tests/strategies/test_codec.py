import numpy as np
import pytest
from pydantic import ValidationError

from simtell_app.schemas.definition import StudyDefinition
from simtell_app.schemas.errors import Invalid
from simtell_app.schemas.validation import invalid_from
from simtell_app.strategies.codec import Codec
from tests.strategies.spaces import codec_of, definition_of, fields_of, floats, grids, ints, total

SIZES = {"name": "x", "type": "ordinal", "values": [1, 2, 4, 8]}
POLICY = {"name": "x", "type": "categorical", "values": ["fifo", True, 1]}
FLAG = {"name": "x", "type": "bool"}


def refusal(*parts, **more):
    fields = fields_of(*parts, **more)
    try:
        Codec(StudyDefinition.model_validate(fields))
    except ValidationError as error:
        return invalid_from(error.errors(), fields)
    except Invalid as error:
        return error
    raise AssertionError("It was accepted.")


@pytest.mark.parametrize(
    ("parameter", "value", "unit"),
    [
        (*grids("x", 5, 12), 6.0, 1 / 7),
        (*grids("x", 5, 12), 19.0, 2),
        (*grids("x", -1, 2), 0.0, 1 / 3),
        (*grids("x", 0.0001, 0.1, log=True), 0.001, 1 / 3),
        (*grids("x", 0.0001, 0.1, log=True), 100.0, 2),
        (*floats("x", 1, 100, log=True), 0.1, -0.5),
        (*ints("x", 0, 100, step=10), 25, 0.25),
        (*ints("x", 1, 100, log=True), 1000, 1.5),
        (*ints("x", 4, 4), 5, 0.25),
        (*floats("x", 200, 200), 100.0, -0.5),
        (SIZES, 3.0, 0.5),
        (SIZES, 12.0, 4 / 3),
    ],
)
def test_a_value_off_the_levels_has_a_place_and_comes_back(parameter, value, unit):
    codec = codec_of([parameter])
    assert codec.admit({"": {"x": value}}, "keep") == [(value,)]
    codes = codec.codes_of([value])
    assert repr(codec.decode(codes)["x"]) == repr(value)
    assert codec.space.to_unit(codes)[0, 0] == pytest.approx(unit)
    assert codec.space.codes_at([unit])[0, 0] == pytest.approx(codes[0])
    assert codec.space.values(codes)[0, 0] == pytest.approx(value)
    assert not codec.can_ask([value])


def test_any_value_of_twelve_digits_survives_its_code_and_any_level_its_value():
    codec = codec_of([*grids("a", -3, 11), *grids("b", 1e-5, 70, log=True), *ints("c", 2, 900, log=True)])
    rng = np.random.default_rng(0)
    for row in rng.uniform(0.1, 30, (200, 2)):
        [values] = codec.admit(
            {"": {"a": float(f"{row[0]:.12g}"), "b": float(f"{row[1]:.12g}"), "c": 1}}, "keep"
        )
        assert tuple(codec.decode(codec.codes_of(values)).values()) == values
    levels = codec.space.from_unit(rng.random((200, 3)))
    assert np.array_equal(codec.space.from_unit(codec.space.to_unit(levels)), levels)
    assert [
        list(codec.codes_of(list(codec.decode(row).values()))) for row in levels.tolist()
    ] == levels.tolist()
    # Half of a log scale lies below the geometric middle.
    assert np.mean(codec.space.values(levels)[:, 2] < (2 * 900) ** 0.5) == pytest.approx(0.5, abs=0.1)


def test_outside_points_are_refused_skipped_or_kept():
    codec = codec_of([*ints("a", 0, 9), *floats("b", 0, 0.3)], [{"terms": {"a": 1, "b": 10}, "max": 10}])
    points = {"/0": {"b": 0.30000001192, "a": 2.0}, "/1": {"a": 9, "b": 0.25}, "/2": {"a": -1, "b": 0}}
    assert codec.admit(points, "skip") == [(2, 0.3), None, None]
    assert codec.admit(points, "keep") == [(2, 0.3), (9, 0.25), (-1, 0)]
    assert [codec.can_ask(values) for values in codec.admit(points, "keep")] == [True, False, False]
    with pytest.raises(Invalid, match="/2/a: -1 is outside the range from 0 to 9"):
        codec.admit(points)
    with pytest.raises(Invalid, match=r"/1: .* on a, b. The sum is 11.5, above the max of 10\."):
        codec.admit({"/1": points["/1"]})
    with pytest.raises(Invalid, match="no value for 'b'"):
        codec.admit({"": {"a": 1}}, "skip")


@pytest.mark.parametrize(
    ("parameter", "method", "value", "message"),
    [
        (*ints("x", 0, 10, step=3), "gmia", 10, "Steps of 3 from 0 end at 9."),
        (*grids("x", 5, 12), "mr-gmia", 6, "The nearest is 5.98. `mr-gmia` takes only levels"),
        (*ints("x", 0, 9), "auto", 2.5, "not one of the levels"),
        (*ints("x", 0, 9), "auto", True, "A number is needed, not true"),
        (FLAG, "auto", 1, "neither true nor false"),
        (POLICY, "auto", False, "false is not one of the values 'fifo', true, 1"),
    ],
)
def test_a_refused_value_is_explained(parameter, method, value, message):
    codec = codec_of([parameter], method=method)
    codec.read_value(0, 1 if value is True else True if parameter is FLAG else 0)
    with pytest.raises(Invalid) as refused:
        codec.encode({"": {"x": value}})
    assert message in refused.value.detail


def test_what_no_model_can_place_has_no_codes():
    assert codec_of([POLICY]).codes_of(["lifo"]) is None
    assert codec_of(floats("x", 1, 9, log=True)).codes_of([0]) is None
    assert codec_of(ints("x", 1, 9)).codes_of(["a"]) is None
    assert codec_of(ints("x", 1, 9), ["x * x < 9"], "gmia").codes_of([3]) is None
    assert refusal(floats("x", 0, 1), method="gmia").pointer == "/parameters/0/continuous"
    assert refusal(floats("x", 1, 9, log=True), baseline={"x": 0}).pointer == "/baseline/x"


def test_a_numpy_float_is_a_float():
    assert codec_of(grids("x", 0, 1)).encode({"": {"x": np.float64(0.5)}}) == [(50,)]


def test_true_is_not_one():
    codec = codec_of([POLICY])
    assert codec.encode({"a": {"x": True}, "b": {"x": 1}, "c": {"x": 1.0}}) == [(1,), (2,), (2,)]
    assert [repr(value) for value in codec_of([FLAG]).levels(0)] == ["False", "True"]


@pytest.mark.parametrize(("parameter", "value"), [(POLICY, "lifo"), (*grids("x", 100, 200), 0.1 + 0.2)])
def test_a_baseline_outside_the_space_is_handed_out_as_given(parameter, value):
    codec = codec_of([parameter], baseline={"x": value})
    assert codec.decode(codec.baseline) == {"x": value}
    assert codec.codes_of([value]) == codec.baseline
    assert not codec.space.askable(codec.baseline)[0]


def test_high_follows_from_the_linear_constraints():
    open_ended = [
        {"name": "a", "type": "int", "low": 1, "step": 2},
        {"name": "b", "type": "float", "low": 0.5},
        {"name": "c", "type": "int", "low": 0},
    ]
    constraints = [{"terms": {"a": 2, "b": 4}, "max": 19}, "c <= a and c * b < 3"]
    definition = definition_of(open_ended, constraints)
    assert [parameter.high for parameter in definition.parameters] == [7, 4.25, 8]
    assert StudyDefinition.model_validate_json(definition.model_dump_json()) == definition
    assert refusal(open_ended, constraints[:1]).pointer == "/parameters/2/high"
    assert refusal(open_ended, ["a + b + c >= 3"]).pointer == "/parameters/0/high"
    assert refusal(open_ended, ["a + b + c <= 1"]).pointer == "/constraints"


@pytest.mark.parametrize(
    ("constraints", "method", "expected"),
    [
        ([total("abc", 1)], "auto", [True, True, False]),
        (["a + c <= 1", "2 - 2*a <= 2*c"], "auto", [True, False, False]),
        (["b * c == 0.1"], "auto", [False, True, False]),
        (["a + b <= 1"], "auto", [False] * 3),
        ([total("abc", 1)], "gmia", [False] * 3),
    ],
)
def test_a_plain_float_in_an_equality_is_continuous_in_a_new_study_only(constraints, method, expected):
    definition = definition_of([*grids("ab", 0, 1), *grids("c", 0, 1, step=0.1)], constraints, method)
    assert Codec(definition.as_created()).space.continuous.tolist() == expected
    assert Codec(definition).space.discrete
