from itertools import combinations_with_replacement

import numpy as np
import pytest

from simtell_app.numerics.allocation.newton import allocate
from simtell_app.numerics.allocation.rounding import round_allocation, round_cumulatively
from tests.numerics.allocation.dense_criterion import random_problem


@pytest.mark.parametrize("total", [0, 1, 7, 1_000, 10**15])
def test_rounded_shares_keep_the_total_and_stay_within_one(total):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        shares = rng.dirichlet(np.full(30, 0.3)) * (rng.random(30) < 0.7)
        counts = round_cumulatively(shares, total)
        assert counts.sum() == total
        assert np.abs(counts - total * shares / shares.sum()).max() <= 1.2
        assert not counts[shares == 0].any()


@pytest.mark.parametrize("criterion", ["integral", "imse"])
def test_whole_replications_come_close_to_the_best_of_all_splits(criterion):
    splits = [np.bincount(sites, minlength=7) for sites in combinations_with_replacement(range(7), 5)]
    ratios = []
    for seed in range(8):
        problem, _, value = random_problem(seed, criterion, count=7)
        counts, rounded = round_allocation(problem, allocate(problem).shares, 5)
        assert (counts.sum(), counts.min() >= 0) == (5, True)
        assert rounded == pytest.approx(value(counts / 5), rel=1e-9)
        ratios.append(rounded / min(value(split / 5) for split in splits))
    assert np.median(ratios) == pytest.approx(1)
    assert max(ratios) < 1.05
