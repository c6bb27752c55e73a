from collections import Counter

import numpy as np
import pytest

from tests.numerics.gmrf.dense_field import dense_cei, dense_posterior, dense_precision
from tests.strategies.test_gmia import bowl, dense_answer, named, study_of

SHAPE, SIZE, GRID = (14, 11), (4, 4), (4, 3)
CUT = [{"terms": {"x0": 1, "x1": 1}, "max": 16}]


def region_of(point):
    return int(point[0] // 4 * 3 + point[1] // 4)


def within(study, region):
    corner = np.array(divmod(region, 3)) * 4
    return dense_answer(study, study.verdict.model, corner, tuple(np.minimum(4, SHAPE - corner)))


def between(study, sizes):
    """The region of lowest average, and every region's CEI against it."""
    data, regions = study.planner.data, sorted(sizes)
    values, precisions = np.zeros(len(regions)), np.zeros(len(regions))
    for place, region in enumerate(regions):
        rows = [row for point, row in data.row_of.items() if region_of(point) == region]
        if k := len(rows):
            sampling = (1 - k / sizes[region]) * data.mean[rows].var(ddof=1) / k if k > 1 else 0.0
            noise = np.sum(data.squares[rows] / (data.n[rows] - 1) / data.n[rows]) / k**2
            values[place], precisions[place] = data.mean[rows].mean(), 1 / (sampling + noise)
    field = study.state["region_field"]
    prior = dense_precision(GRID, "axis", field["theta"], regions)
    best = int(np.argmin(np.where(precisions > 0, values, np.inf)))
    cei = dense_cei(*dense_posterior(prior, field["mean"], values, precisions), best)
    return regions[best], dict(zip(regions, cei, strict=True))


def test_every_iteration_is_the_published_one_on_ragged_and_cut_regions():
    options = {"method": "mr-gmia", "region_size": SIZE, "initial_regions": 4, "initial_points": 3}
    study, rng = study_of(SHAPE, CUT, **options), np.random.default_rng(0)
    sizes = Counter(region_of(point) for point in np.ndindex(SHAPE) if sum(point) <= 16)
    assert len(sizes) == 11
    assert min(sizes.values()) == 1
    study.run(bowl, until=lambda study: study.asked and not study.queued)
    assert len({region_of(trial.point) for trial in study.asked}) == 4
    data = study.planner.data
    while trials := study.ask(1):
        trials += study.ask(len(study.queued)) if study.queued else []
        lowest, cei = between(study, sizes)
        focus = {region_of(data.points[data.mean.argmin()]), lowest, max(cei, key=cei.get)}
        assert {region_of(trial.point) for trial in trials} == focus
        largest = max(cei.values())
        for region in focus:
            asked = [trial.point for trial in trials if region_of(trial.point) == region]
            if region not in map(region_of, data.row_of):
                assert len(set(asked)) == min(3, sizes[region])
                continue
            points, mean, covariance, best = within(study, region)
            local = dense_cei(mean, covariance, best)
            assert asked[0] == points[best]
            assert local[points.index(asked[-1])] == pytest.approx(local.max(), rel=2e-7)
            largest = max(largest, local.max())
        assert study.verdict.assurance.max_cei == pytest.approx(largest, abs=1e-9)
        for trial in trials:
            study.tell(trial, bowl(named([trial.point])[0], trial, rng))
    assert (study.stop, study.best) == ("tolerance_met", {"x0": 4, "x1": 4})
    assert study.verdict.assurance.scope == "regions"
    answers = [within(study, region) for region in sizes]
    predicted = study.predict(named([point for answer in answers for point in answer[0]]))
    np.testing.assert_allclose(predicted.mean, np.concatenate([answer[1] for answer in answers]), atol=1e-9)
    np.testing.assert_allclose(predicted.std**2, np.concatenate([np.diag(answer[2]) for answer in answers]))


def test_memory_follows_the_visited_regions():
    study = study_of((10**4, 10**4), method="mr-gmia", budget=600).run(bowl)
    assert study.verdict.model["region_size"] == [100, 100]
    assert study.planner.cached_bytes() < 10**8


def test_many_simulators_get_different_points_in_many_regions():
    study = study_of((60, 60), method="mr-gmia").run(bowl, until=lambda study: len(study.planner.data) == 50)
    trials = []
    for _ in range(80):
        trials += study.ask(1)
    assert len({trial.point for trial in trials}) == len(trials) == 80


@pytest.mark.parametrize("region_size", [[1, 1], [100, 100], [1, 100]])
def test_extreme_regions_work(region_size):
    study = study_of(method="mr-gmia", region_size=region_size, tolerance=0.01).run(bowl)
    assert (study.stop, study.best) == ("tolerance_met", {"x0": 4, "x1": 4})


def test_a_region_that_only_fails_is_given_up():
    study = study_of((30, 30), method="mr-gmia", region_size=[10, 10], initial_regions=9, initial_points=4)
    study.run(lambda point, trial, rng: None if point["x0"] >= 10 else bowl(point, trial, rng))
    assert (study.stop, study.best) == ("tolerance_met", {"x0": 4, "x1": 4})
    assert len(study.planner.data.avoided) == 6 * 4
