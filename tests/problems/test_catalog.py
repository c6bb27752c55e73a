import numpy as np
import pytest

from simtell_app.numerics.space.sampling import space_filling
from simtell_app.problems.catalog import FEW_PARAMETERS, MANY_PARAMETERS, PROBLEMS
from simtell_app.schemas.definition import StudyDefinition
from simtell_app.strategies.codec import Codec


def codec_of(problem):
    return Codec(StudyDefinition.model_validate(problem.study))


def truths(problem, codec, codes):
    levels = [codec.levels(axis) for axis in range(len(codec.names))]
    points = (
        {n: v[k] for n, v, k in zip(codec.names, levels, row, strict=True)} for row in codes.astype(int)
    )
    return np.array([problem.truth(point) for point in points])


@pytest.mark.parametrize("name", [problem.name for problem in FEW_PARAMETERS if problem.name != "inventory"])
def test_the_stated_optimum_is_the_lowest_of_all_points(name):
    codec = codec_of(PROBLEMS[name])
    every = np.column_stack(np.unravel_index(np.flatnonzero(codec.space.mask()), codec.space.shape))
    assert truths(PROBLEMS[name], codec, every).min() == pytest.approx(PROBLEMS[name].optimum, abs=1e-12)


@pytest.mark.parametrize("name", [problem.name for problem in MANY_PARAMETERS])
def test_no_descent_passes_the_stated_optimum(name):
    problem = PROBLEMS[name]
    codec = codec_of(problem)
    space, axes = codec.space, np.eye(len(codec.names))
    moves = np.vstack([axes, -axes, (axes[:, None] - axes).reshape(-1, len(axes))])
    for point in space_filling(space, 2, np.random.default_rng(0)):
        start = value = truths(problem, codec, point[None])[0]
        while True:
            near = np.clip(point + moves, 0, np.array(space.shape) - 1)
            near = near[space.feasible(near)]
            values = truths(problem, codec, near)
            if values.min() >= value:
                break
            point, value = near[values.argmin()], values.min()
        assert problem.optimum - 1e-12 <= value < start


@pytest.mark.parametrize("name", PROBLEMS)
def test_outputs_average_to_the_truth(name):
    problem, rng = PROBLEMS[name], np.random.default_rng(2)
    codec = codec_of(problem)
    for codes in space_filling(codec.space, 3, rng):
        point = codec.decode(codes)
        outputs = problem.simulate(point, 400, rng)
        assert abs(outputs.mean() - problem.truth(point)) <= 4.5 * outputs.std() / 20
