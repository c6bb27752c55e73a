import numpy as np
import pytest

from simtell_app.numerics.space import Axis, Space
from simtell_app.numerics.space.moves import Mover
from simtell_app.numerics.space.sampling import random_feasible

AXES = [Axis(0, 20, 21)] * 6 + [Axis(0.01, 100, 41, log=True), Axis(0, 4, 5, ordered=False), Axis(3, 3, 1)]
SPACES = {
    "box": Space(AXES),
    "corner": Space(AXES, [1] * 7 + [0, 0], [-np.inf], [15]),
    "equality": Space(AXES, [2, 3, 5, 7, 1, 1, 0, 0, 0], [101], [101]),
}


@pytest.mark.parametrize("name", SPACES)
def test_children_are_feasible_levels_and_move_every_axis(name):
    space, rng = SPACES[name], np.random.default_rng(0)
    parent = random_feasible(space, 1, rng)
    children = Mover(space).mutate(parent.repeat(300, axis=0), rng)
    assert space.feasible(children).all()
    assert ((children == np.round(children)) & (children >= 0) & (children < space.shape)).all()
    assert (children != parent).any(axis=0).tolist() == [True] * 8 + [False]
    assert len(np.unique(children, axis=0)) > 60


def test_snapping_at_random_is_unbiased():
    mover, codes = Mover(Space(AXES[:2])), np.tile([3.3, 25.0], (4000, 1))
    assert mover.snap(codes[:1]).tolist() == [[3, 20]]
    np.testing.assert_allclose(mover.snap(codes, np.random.default_rng(0)).mean(axis=0), [3.3, 20], atol=0.03)
