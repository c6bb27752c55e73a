"""The truth of every problem, built in or of the benchmark, by a route other than the one that states it."""

from itertools import product

import numpy as np
import pytest

from benchmarks.optimizer import judge
from benchmarks.optimizer.problems.case import VALUE
from benchmarks.optimizer.problems.catalog import CASES, cases_named
from simtell_app.problems.catalog import PROBLEMS

KNOWN = [case for case in CASES.values() if case.budget is None]


def each(cases):
    return pytest.mark.parametrize("case", cases, ids=lambda case: case.name)


def loss(case, point):
    return case.losses(case.means(point))[0]


@each(cases_named(["lattice"]))
def test_the_stated_optimum_is_the_lowest_of_all_points(case):
    points = (dict(zip(case.box.names, values, strict=True)) for values in product(*case.box.levels))
    lowest = min(PROBLEMS[case.name].truth(point) for point in points if case.box.allows(point))
    assert lowest == pytest.approx(PROBLEMS[case.name].optimum, abs=1e-12)


@each([case for case in KNOWN if case.optima and not case.limits and case not in cases_named(["lattice"])])
def test_no_descent_passes_the_stated_optimum(case):
    """From the optimum itself, and from the best of many random points, by moves of one to three parameters."""
    box, rng = case.box, np.random.default_rng(0)
    optimum = case.rivals().min()
    for starts in (case.optima(), box.sample(150, rng)):
        point = min(starts, key=lambda point: loss(case, point))
        value, unit = loss(case, point), box.to_unit(point)
        for size in np.geomspace(0.5, 1e-4, 250):
            moved = unit.copy()
            moved[rng.integers(len(unit), size=3)] += size * rng.standard_normal(3)
            if box.allows(near := box.nearest(moved)) and loss(case, near) < value:
                value, unit = loss(case, near), box.to_unit(near)
        assert value >= optimum - 1e-7


@each(KNOWN)
@pytest.mark.parametrize("seeded", [False, True])
def test_outputs_average_to_the_truth(case, seeded):
    rng, count = np.random.default_rng(2), 60 if seeded else 1000
    for point in case.box.sample(1 if seeded else 2, rng):
        outputs, means = case.run(point, count, rng, range(count) if seeded else None), case.means(point)
        assert list(outputs) == list(means)
        assert set(outputs) == set(case.study.get("outputs", [VALUE]))
        for name, values in outputs.items():
            # An event that is too rare to be seen leaves the outputs all alike.
            slack = 4.5 * values.std() / count**0.5 + (
                5 / count if 0 <= values.min() <= values.max() <= 1 else 0
            )
            assert values.mean() == pytest.approx(means[name], abs=slack + 1e-9), (name, point)


@pytest.mark.parametrize(
    ("name", "step", "low", "high"),
    [
        ("stocks", {"a": 46}, 20, np.inf),
        ("desks", {"a": 1.7}, 20, np.inf),
        ("hartmann4-seeded", {"x1": 4}, 20, 100),
        ("hartmann4", {"x1": 4}, 1.5, 2.7),
        ("stocks-ignored", {"a": 46}, 0.7, 1.4),
    ],
)
def test_shared_seeds_sharpen_the_difference_of_neighbours(name, step, low, high):
    case, rng = CASES[name], np.random.default_rng(0)
    best = (
        {"a": 44, "b": 54}
        if "stocks" in name
        else {"a": 1.65, "b": 1.2}
        if name == "desks"
        else case.optima()[0]
    )
    here, there = (case.run(point, 400, rng, range(400))[VALUE] for point in (best, best | step))
    assert low < (here.var() + there.var()) / (here - there).var() < high


def test_a_replication_follows_its_own_seed_unless_the_simulator_seeds_once_per_batch():
    def run(name, seeds):
        return CASES[name].run({"a": 44, "b": 54}, 2, np.random.default_rng(), seeds)[VALUE].tolist()

    assert run("stocks", [1, 2]) == run("stocks", [2, 1])[::-1]
    assert run("stocks-batch", [1, 2]) == run("stocks-batch", [1, 3]) != run("stocks", [1, 2])


def test_the_limits_bind_except_where_they_should_not():
    for case in cases_named(["limits"]):
        free = case.losses(case._rival_means).min()
        if case.name == "no-island":
            assert judge.best_score(case) is None
        else:
            assert (case.rivals(with_spare=True).min() == free) == (case.name == "inventory-loose")
            assert (case.rivals().min() == free) == (case.name == "inventory-loose")
