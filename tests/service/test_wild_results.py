import itertools

import numpy as np
import pytest

from simtell_app.schemas.definition import StudyDefinition
from simtell_app.service.wild_results import wild_result_warnings
from simtell_app.strategies.dataset import Batch, summarise
from simtell_app.strategies.planner import Planner
from tests.api.driving import BOWL

POINTS = list(itertools.product((0.0, 2.0, 4.0, 6.0), repeat=2))


def named(results):
    planner = Planner(StudyDefinition.model_validate(BOWL))
    for number, (point, outputs) in enumerate(results):
        planner.add(Batch(point, *summarise(outputs), len(outputs), number=number))
    return [int(warning.split()[1]) for warning in wild_result_warnings(planner)]


@pytest.mark.parametrize("noise", [0, 0.5])
@pytest.mark.parametrize("wrong", [[0, 0, 0], [0], [5400, 5500], [0] * 20])
def test_the_wild_result_is_named_whether_it_came_first_or_last(noise, wrong):
    rng = np.random.default_rng(0)
    sound = [(point, rng.normal(54 + sum(point), noise, 4)) for point in POINTS]
    assert named(sound) == []
    assert named([*sound, (POINTS[0], wrong)]) == [len(sound)]
    assert named([(POINTS[0], wrong), *sound]) == [0]


@pytest.mark.parametrize("law", ["normal", "exponential", "lognormal", "rare events"])
@pytest.mark.parametrize("size", [1, 10])
def test_honest_noise_passes(law, size):
    rng = np.random.default_rng(1)
    draw = (lambda size: rng.binomial(1, 0.02, size)) if law == "rare events" else getattr(rng, law)
    assert sum(bool(named((point, draw(size=size)) for point in POINTS * 5)) for _ in range(30)) <= 1
