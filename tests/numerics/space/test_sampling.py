import itertools

import numpy as np
import pytest

from simtell_app.numerics.space import Axis, Space
from simtell_app.numerics.space.lattice import reduce_basis
from simtell_app.numerics.space.sampling import find_feasible, space_filling

INF = np.inf


def ints(count, levels):
    return [Axis(0, levels - 1, levels)] * count


THIN_REGIONS = {
    "corner": Space(ints(20, 21), [np.ones(20)], [-INF], [12]),
    "sum": Space(ints(20, 100), [np.ones(20)], [333], [333]),
    "knapsack": Space(ints(8, 50), [[3, 5, 7, 11, 13, 17, 19, 23]], [1001], [1001]),
    "two equalities": Space(ints(9, 40), [np.ones(9), np.arange(9)], [100, 377], [100, 377]),
    "ordered": Space(ints(15, 60), np.diff(np.eye(15), axis=0), [1] * 14, [INF] * 14),
    "band": Space(ints(2, 10**6), [[1, -1], [1, -1]], [0, -INF], [INF, 1]),
    "huge axes": Space(ints(3, 10**12), [[1, 1, -2]], [7], [7]),
    "mixture": Space([Axis(0, 1)] * 5, [np.ones(5)], [1], [1]),
    "mixed": Space([Axis(0, 1), Axis(1, 9, log=True), *ints(3, 10)], [[2.5, 1, 1, 0.3, -1]], [4], [4]),
    "tables": Space([Axis(1, 16, 5, table=(4, 1, 2, 8, 16))] * 12, [np.ones(12)], [30], [30]),
    "log levels": Space([Axis(1, 1000, 101, log=True)] * 8, [np.ones(8)], [-INF], [16]),
    "tenths": Space([Axis(0, 1, 101)] * 6, [np.ones(6)], [1], [1]),
    "choose five": Space(ints(100, 2), [np.ones(100)], [5], [5]),
    "fixed axis": Space([Axis(3, 3, 1), *ints(6, 50)], [np.ones(7)], [20], [20]),
}


@pytest.mark.parametrize("name", THIN_REGIONS)
def test_thin_regions_give_distinct_feasible_spread_points(name):
    space = THIN_REGIONS[name]
    first = find_feasible(space)
    codes = space_filling(space, 40, np.random.default_rng(1), taken=[first])
    every = np.vstack([first, codes])
    assert len(np.unique(every, axis=0)) == 41
    assert space.feasible(every).all()
    assert np.all((space.to_unit(every) >= 0) & (space.to_unit(every) <= 1))
    discrete = [axis.levels is not None for axis in space.axes]
    assert np.array_equal(every[:, discrete], every[:, discrete].round())
    assert np.median(np.ptp(space.to_unit(codes), axis=0)) > 0.1


def test_a_box_gets_a_latin_hypercube():
    codes = space_filling(Space(ints(20, 30)), 30, np.random.default_rng(0))
    assert np.array_equal(np.sort(codes, axis=0), np.tile(np.arange(30), (20, 1)).T)


@pytest.mark.parametrize("space", [Space(ints(2, 4)), Space(ints(3, 5), [[1, 2, 3]], [6], [8])])
def test_a_small_region_runs_out_exactly(space):
    box = np.array(list(itertools.product(*map(range, space.shape))), dtype=float)
    feasible = box[space.feasible(box)]
    codes = space_filling(space, 1000, np.random.default_rng(0), taken=feasible[:3])
    assert sorted(codes.tolist()) == feasible[3:].tolist()


def test_a_few_points_in_a_vast_box_are_all_found():
    space = Space(ints(12, 100), [np.ones(12)], [-INF], [1])
    assert len(space_filling(space, 50, np.random.default_rng(0))) == 13


def test_a_box_of_one_continuous_point_runs_out():
    assert len(space_filling(Space([Axis(2, 2)]), 5, np.random.default_rng(0))) == 1


@pytest.mark.parametrize(
    "space",
    [
        Space(ints(2, 5), [[1, 1]], [9], [INF]),
        Space(ints(10, 100), [np.full(10, 2)], [101], [101]),
        Space([Axis(0, 1)] * 2, [[1, 1], [1, 1]], [1.5, -INF], [INF, 1]),
    ],
)
def test_an_empty_region_has_no_point(space):
    assert find_feasible(space) is None
    assert space_filling(space, 3, np.random.default_rng(0)).shape == (0, space.dimension)


def test_new_points_keep_away_from_the_taken_ones():
    space, rng = Space([Axis(0, 1)] * 2), np.random.default_rng(0)
    codes = space_filling(space, 10, rng, taken=rng.random((200, 2)) * [0.5, 1])
    assert np.mean(codes[:, 0] > 0.5) >= 0.9


def test_reduction_keeps_the_lattice_and_finds_the_moves_along_an_equality():
    weights = np.array([3.0, 5, 7, 11])
    transform = reduce_basis(np.vstack([np.eye(4), 1e6 * weights]))
    assert abs(np.linalg.det(transform)) == pytest.approx(1)
    assert np.abs(weights @ transform).tolist() == [0, 0, 0, 1]
    assert np.abs(transform).max() <= 3
