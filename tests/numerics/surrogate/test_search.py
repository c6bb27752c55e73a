"""The search and the contest, on lattices small enough to weigh every point."""

import numpy as np
import pytest

from simtell_app.numerics.space import Axis, Space
from simtell_app.numerics.space.moves import Mover
from simtell_app.numerics.space.sampling import random_feasible
from simtell_app.numerics.surrogate.contest import Chooser, Contest, hold_contest
from simtell_app.numerics.surrogate.fit import default_parameters, fit
from simtell_app.numerics.surrogate.posterior import Observations, Surrogate
from simtell_app.numerics.surrogate.prior import Embedding, Prior
from simtell_app.numerics.surrogate.search import Search


def every_point(space):
    codes = np.indices(space.shape).reshape(space.dimension, -1).T.astype(float)
    return codes[space.feasible(codes)]


def searching(space, response, seed, *, count=60, noise=0.3, allowed=lambda codes: np.ones(len(codes), bool)):
    rng, embedding = np.random.default_rng(seed), Embedding(space)
    codes = random_feasible(space, count, rng)
    seen = Observations(codes, rng.normal(response(codes), noise), np.full(count, noise**2), np.ones(count))
    centre, floor = codes[seen.means.argmin()], seen.upper_bounds.min()
    parameters = fit(embedding, centre, seen, floor, [default_parameters(space.dimension)])
    return Search(Surrogate(Prior(embedding, parameters, centre), seen, floor), Mover(space), allowed, rng)


def valley(codes):
    return np.sum(np.diff(codes) ** 2, axis=1) / 20 + (codes.sum(axis=1) - 4 * codes.shape[1]) ** 2 / 60


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("limits", [(), ([1, 2, 1, 1, 1], [-np.inf], [17]), ([1, 1, 1, 1, 1], [13], [13])])
def test_the_search_finds_the_lowest_mean_of_the_lattice(limits, seed):
    space = Space([Axis(0, 6, 7)] * 5, *limits)
    search = searching(space, valley, seed)
    low = search.lowest_means(10)
    assert space.feasible(low).all()
    assert search.model.mean(low)[0] == pytest.approx(search.model.mean(every_point(space)).min(), abs=1e-9)


def test_no_new_point_is_one_that_is_not_allowed():
    space = Space([Axis(0, 6, 7)] * 5)
    search = searching(space, valley, 0, allowed=lambda codes: codes[:, 0] != 4)
    shots = search.long_shots(random_feasible(space, 50, search.rng), np.array([-1.0, -3.0]))
    found = np.vstack([search.lowest_means(30), shots, search.climbs()])
    new = found[search.model.rows(search.model.prior.features(found)) < 0]
    assert len(new) > 20
    assert (new[:, 0] != 4).all()


def test_a_ridge_shows_between_two_wells_and_not_in_one():
    def wells(*centres):
        return lambda codes: -sum(3 * np.exp(-np.sum((codes - at) ** 2, axis=1) / 80) for at in centres)

    space = Space([Axis(0, 49, 50)] * 2)
    assert searching(space, wells(10, 38), 0, count=120, noise=0.05).ridges().max() > 1.5
    assert searching(space, lambda codes: valley(codes / 6), 0, noise=0.05).ridges().max() < 0.1


@pytest.mark.parametrize("seed", range(3))
def test_a_contest_finds_nearly_the_regret_of_draws_over_the_whole_lattice(seed):
    space = Space([Axis(0, 5, 6)] * 4)
    search, codes = searching(space, valley, seed), every_point(space)
    means, covariance = search.model.joint(codes)
    draws = search.rng.multivariate_normal(means, covariance, 1000, method="cholesky")
    exact = draws[:, means.argmin()] - draws.min(axis=1)
    contests = [hold_contest(search, codes[means.argmin()], codes[:0], 40, 1.0) for _ in range(15)]
    assert max(len(contest.codes) for contest in contests) < len(codes) / 6
    assert np.mean([contest.regrets(0) for contest in contests]) == pytest.approx(exact.mean(), rel=0.25)


def chooser_of(means, covariance, errors):
    size = len(means)
    contest = Contest(np.arange(size)[:, None], np.array(means), covariance, np.ones(size, bool), np.empty(0))
    return Chooser(contest, np.array(errors), np.ones(size))


def test_the_most_telling_trial_is_that_of_dense_conditioning():
    rng = np.random.default_rng(0)
    roots, errors = rng.normal(size=(12, 12)), rng.lognormal(size=12)
    covariance, contrast = roots @ roots.T, np.array([1, -1, *[0] * 10])
    chooser, taken = chooser_of([0.0, 0.1, *[1e3] * 10], covariance, errors), []

    def doubt(rows):
        precision = np.linalg.inv(covariance) + np.diag(np.isin(np.arange(12), rows) / errors)
        return contrast @ np.linalg.solve(precision, contrast)

    for _ in range(6):
        expected = min(set(range(12)) - set(taken), key=lambda row: doubt([*taken, row]))
        taken.append(chooser.take(chooser.most_telling(0.0))[0])
        assert taken[-1] == expected


def test_a_bolder_margin_favours_the_less_known_point():
    chooser = chooser_of([0.0, 0.1, 2.0], np.diag([1e-6, 0.04, 1.0]), [1.0] * 3)
    assert (chooser.lowest(), chooser.likeliest_below(0.1), chooser.likeliest_below(3.0)) == (0, 1, 2)
