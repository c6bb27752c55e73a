import numpy as np
import pytest

from simtell_app.service.layout import Entry, pack_seeds
from simtell_app.service.lumped_outputs import LumpedOutputs


def warnings(table, asked=None, seeds=None):
    lumped = LumpedOutputs()
    for row in table:
        lumped.add(
            Entry("[]", len(row), outputs=np.array(row, float).tobytes(), seeds=pack_seeds(seeds)), asked
        )
    return lumped.warnings()


def test_positions_that_differ_in_kind_are_noticed_and_not_forgotten():
    rng = np.random.default_rng(0)
    far_apart = rng.uniform([5000, 1, 0], [9000, 30, 0.1], (40, 3))
    assert "differ in kind" in warnings(far_apart[:3], asked=3)[0]
    assert warnings([*far_apart, [0, 0, 0], *rng.normal(size=(99, 3))], asked=3)
    assert warnings(rng.uniform([60, 20], [90, 50], (25, 2)), asked=2)


def test_a_count_must_keep_differing():
    assert "2 for 10" in warnings([[1, 1]] * 3 + [[1] * 10] * 50, asked=10)[0]
    assert warnings([[1] * (3 + index % 5) for index in range(10)], asked=10)
    assert not warnings([[1] * count for count in (9, 9, 10, 9, 8, 9, 10, 4)], asked=10)
    assert not warnings([[1, 1]] * 50)


@pytest.mark.parametrize("law", ["normal", "exponential", "lognormal", "rare events"])
def test_replications_of_one_output_pass(law):
    rng = np.random.default_rng(1)
    draw = (lambda size: rng.binomial(1, 0.1, size)) if law == "rare events" else getattr(rng, law)
    tables = [draw(size=(count, width)) for count in (3, 5, 30) for width in (2, 10) for _ in range(50)]
    assert sum(bool(warnings(table)) for table in tables) <= 3


def test_seeds_that_recur_are_not_taken_for_kinds():
    table = np.array([100, 1]) * np.linspace(1, 1.1, 40)[:, None]
    assert warnings(table) and not warnings(table, seeds=[7, 8])
