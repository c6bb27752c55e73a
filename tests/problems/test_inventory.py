import numpy as np
import pytest

from simtell_app.problems.inventory import INVENTORY


def test_the_published_optimum_beats_its_surroundings():
    costs = {(s, gap): INVENTORY.truth({"s": s, "gap": gap}) for s in range(10, 27) for gap in range(25, 46)}
    assert min(costs, key=costs.get) == (18, 35)
    assert INVENTORY.optimum == pytest.approx(106.1684, abs=5e-5)


@pytest.mark.parametrize(("s", "gap"), [(18, 35), (1, 1), (100, 100), (3, 90)])
def test_the_simulation_averages_to_the_markov_chain(s, gap):
    point = {"s": s, "gap": gap}
    outputs = INVENTORY.simulate(point, 20_000, np.random.default_rng(s))
    assert outputs.mean() == pytest.approx(INVENTORY.truth(point), abs=4 * outputs.std() / 20_000**0.5)
