import numpy as np
import pytest

from simtell_app.numerics.space import Axis, Space
from simtell_app.numerics.space.listing import codes_of, list_feasible
from simtell_app.numerics.space.tiling import Tiling, balanced_region_size

AXES = [
    Axis(-0.5, 0.6, 12),
    Axis(-3, 8, 5, table=(8.0, -3.0, 0.0, 2.5, 1.0)),
    Axis(1, 100, 7, log=True),
    Axis(0, 8, 9),
]


def random_space(seed):
    rng = np.random.default_rng(seed)
    coefficients = rng.integers(-2, 3, (2, 4)) * [10, 1, 0.1, 1]
    sums = coefficients @ Space(AXES).values([[rng.integers(axis.levels) for axis in AXES]])[0]
    return Space(AXES, coefficients, sums - [rng.integers(3), np.inf], sums + rng.integers(3, size=2))


@pytest.mark.parametrize("seed", range(15))
def test_growing_points_axis_by_axis_finds_what_the_mask_does(seed):
    space = random_space(seed)
    np.testing.assert_array_equal(list_feasible(space, space.box_size - 1), np.flatnonzero(space.mask()))


def test_a_small_corner_of_a_huge_box_is_listed_and_a_large_one_is_not():
    axes = [Axis(0, 999, 1000)] * 5
    assert len(list_feasible(Space(axes, [[1] * 5], [-np.inf], [10]), 10_000)) == 3003
    assert list_feasible(Space(axes, [[1] * 5], [-np.inf], [100]), 10_000) is None


@pytest.mark.parametrize("seed", range(5))
def test_ragged_regions_hold_each_feasible_point_once(seed):
    space = random_space(seed)
    tiling = Tiling(space, (5, 2, 100, 4))
    found = []
    for region in tiling.possible_regions():
        codes = tiling.corner(region) + codes_of(tiling.feasible_points(region), tiling.extent(region))
        assert (tiling.regions_of(codes) == region).all()
        found += codes.tolist()
    assert sorted(found) == codes_of(np.flatnonzero(space.mask()), space.shape).tolist()


@pytest.mark.parametrize("shape", [(100, 100), (20,) * 5, (2,) * 20, (1, 10**6)])
def test_default_regions_hold_about_the_square_root_of_the_points(shape):
    assert 0.6 < np.prod(balanced_region_size(shape)) / np.prod(shape) ** 0.5 < 1.6
