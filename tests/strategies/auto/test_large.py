"""Many points in the space, and many visited."""

import numpy as np
import pytest

from simtell_app.numerics.gmrf.posterior import chance_to_beat, differences
from simtell_app.numerics.spectral.lattice import Lattice
from simtell_app.numerics.spectral.posterior import SpectralPosterior
from simtell_app.strategies.auto import model as model_module
from simtell_app.strategies.auto.caution import cautious_prior
from simtell_app.strategies.auto.model import Evidence, Model
from simtell_app.strategies.auto.strategy import AutoStrategy
from simtell_app.strategies.auto.survey import Survey
from tests.strategies.auto.surfaces import bowl, noisy, study_of


def warmed(study, mean, count, std=0.5):
    rng, shape = np.random.default_rng(0), study.planner.codec.space.shape
    for node in rng.choice(np.prod(shape), count, replace=False):
        point = study.planner.codec.decode(np.unravel_index(node, shape))
        study.warm_start(point, rng.normal(mean(point), std, 10))
    return study


@pytest.mark.parametrize("levels", [(128, 128, 128), (2_000_000,), (2,) * 21, (1500, 1500)])
def test_two_million_points_are_all_weighed(levels):
    assert isinstance(study_of(*levels).planner.strategy, AutoStrategy)


def test_a_larger_space_is_sampled():
    assert warmed(study_of(200, 200, 200), bowl(9, 9, 9), 12).assess().assurance.scope == "sampled"


@pytest.mark.parametrize("levels", [(1_000_000,), (3,) * 10])
def test_one_long_axis_and_many_short_ones(levels):
    mean = bowl(*(0.6 * n for n in levels), width=levels[0] / 5)
    study = warmed(study_of(*levels), mean, 60, std=0.1)
    before = study.assess()
    study.run(noisy(mean, 0.1), until=lambda study: len(study.asked) >= 5)
    assert before.assurance.scope == "all"
    assert mean(study.best) <= max(mean(dict(enumerate(before.best.point))) / 2, 0.01)


@pytest.mark.parametrize("exhaustive", [False, True])
def test_a_survey_holds_the_doubt_of_the_whole_space(exhaustive):
    lattice = Lattice((260, 260), (True, True))
    data = warmed(study_of(260, 260), bowl(90, 150, width=70), 90).planner.data
    fit = Evidence(lattice, data).fit(0.1, None)
    model = Model(cautious_prior(fit, lattice, lattice.size), data, fit, 20)
    posterior = model.posterior
    best = posterior.nodes[posterior.mean[posterior.nodes].argmin()]
    gain, spread = differences(posterior.mean, posterior.variance, posterior.column(best), best)
    chances = chance_to_beat(gain, spread, fit.warp.lead(posterior.mean[best], 0.1))
    everywhere, rng = np.ones(lattice.size, dtype=bool), np.random.default_rng(0)
    options = {"tolerance": 0.1, "allowed_doubt": 0.05, "exhaustive": exhaustive}
    survey = Survey(model, everywhere, np.zeros(0, dtype=int), rng, **options)
    held = survey.weights @ chances[survey.nodes] + survey.remainder
    assert held == pytest.approx(chances.sum(), rel=0.002 if exhaustive else 0.15)
    assert len(survey.nodes) < 500


def test_many_visited_points_bring_no_factorisation_to_each_trial(monkeypatch):
    monkeypatch.setattr(model_module, "DENSE_POINTS", 300)
    mean = bowl(70, 30, width=8)
    study = warmed(study_of(100, 100), mean, 2000)
    sizes, observe = [], SpectralPosterior.observe

    def counted(posterior, nodes, *rest):
        sizes.append(len(nodes))
        observe(posterior, nodes, *rest)

    monkeypatch.setattr(SpectralPosterior, "observe", counted)
    study.run(noisy(mean), until=lambda study: len(study.asked) >= 40)
    assert len(sizes) == 1
    assert sizes[0] < 500
    assert mean(study.best) < 0.3

    far = {"x0": 3, "x1": 95}
    study.warm_start(far, np.full(10_000, mean(far) + 5) + np.tile([-0.1, 0.1], 5000))
    assert study.predict([far]).mean[0] > mean(far) + 2
