from itertools import product

import numpy as np
import pytest
from scipy import stats

from simtell_app.numerics.gp.transforms import Transform
from simtell_app.numerics.selection.claim import Band, Claim, Marginals


def claim_of(objectives, bands=()):
    return Claim(np.linspace(0.8, 1.2, objectives), bands, [Transform()] * (objectives + 1))


def is_false(claim, values, front):
    """The claim's three parts, point by point."""
    (band,), objectives = claim.bands, values[:-1].T
    if not all(band.low <= values[-1, point] <= band.high for point in front):
        return True
    for rival, limited in zip(objectives, values[-1], strict=True):
        leads = [objectives[point] - rival > claim.tolerances for point in front]
        has_room = band.low + band.margin <= limited <= band.high - band.margin
        if has_room and (all(map(any, leads)) or any(map(all, leads))):
            return True
    return False


@pytest.mark.parametrize(("objectives", "size"), [(1, 0), (1, 1), (2, 3), (3, 2)])
def test_a_draw_refutes_the_claim_exactly_when_its_words_are_false(objectives, size):
    rng, front = np.random.default_rng(0), np.arange(size)
    claim = claim_of(objectives, [Band(objectives, -1.5, 2.0, 1.4)])
    values = rng.standard_normal((objectives + 1, 6, 400))
    worst = claim.challenges(values, front, *claim.standing(values, front), rng)
    expected = [is_false(claim, values[:, :, draw], front) for draw in range(400)]
    assert 20 < sum(expected) < 380
    assert ((worst.gap > 1) | worst.broken).tolist() == expected


def test_a_threat_and_an_improvement_have_their_closed_forms():
    claim = claim_of(1, [Band(1, -np.inf, 1.0, 0.2)])
    laws = Marginals(np.array([[0.5], [0.4]]), np.array([[9.0], [0.3]]))
    best = Marginals(np.ones((2, 1)), np.ones((2, 1)))
    spreads, lead, limited = np.full((1, 1, 1), 0.7), stats.norm(0.5, 0.7), stats.norm(0.4, 0.3)
    assert np.exp(claim.log_threats(laws, best, spreads)) == pytest.approx(lead.sf(0.8) * limited.cdf(0.8))
    assert np.exp(claim.log_improvements(laws, best, spreads)) == pytest.approx(
        lead.expect(lb=0) * limited.cdf(0.8)
    )


def test_a_tiny_chance_of_meeting_a_limit_keeps_its_digits():
    laws = Marginals(np.array([[0.0, 0.0], [40.0, -40.0]]), np.ones((2, 2)))
    assert claim_of(1, [Band(1, -1, 1)]).log_chances(laws)[0] == pytest.approx([stats.norm.logsf(39)] * 2)


@pytest.mark.parametrize(("objectives", "seed"), list(product([1, 2, 4], range(3))))
def test_a_cover_matches_every_point_and_holds_none_that_is_dominated(objectives, seed):
    rng, claim = np.random.default_rng(seed), claim_of(objectives)
    values = 5 * rng.standard_normal((objectives, 300))
    front = values[:, claim.cover(values, rng.random(300), 0.4, 300)]
    leads = (front[:, :, None] - values[:, None]) / claim.tolerances[:, None, None]
    assert leads.max(axis=0).min(axis=0).max() <= 0.4
    assert (front[:, :, None] <= front[:, None]).all(axis=0).sum() == front.shape[1]


def test_a_point_that_only_ties_in_one_objective_is_no_end_of_a_cover():
    claim = claim_of(2)
    values = np.array([[-0.01, 0.0, 5.0], [9.0, 5.0, 0.0]]) * claim.tolerances[:, None]
    assert sorted(claim.cover(values, np.ones(3), 0.4, 300)) == [1, 2]
