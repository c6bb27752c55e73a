"""The variance that the model gives one output."""

import numpy as np
import pytest

from tests.strategies.optimize.surfaces import study_of


def test_a_lucky_run_of_zeros_does_not_show_a_point_to_be_feasible():
    limit = {"output": "failed", "max": 0.1, "tolerance": 0.03}
    goal = {"output": "cost", "subject_to": [limit]}
    study = study_of(8, tolerance=0.5, goal=goal, outputs=["cost", "failed"])
    for x, failures, count in zip(
        range(8), [60, 44, 30, 0, 22, 20, 8, 4], [200] * 3 + [25] + [200] * 4, strict=True
    ):
        study.warm_start(
            {"x0": x}, {"cost": np.full(count, float(x)), "failed": 1.0 * (np.arange(count) < failures)}
        )
    study.assess()
    assert study.best["x0"] >= 6
    [noise] = study.predict([{"x0": 3}], "failed").noise_std
    assert noise == pytest.approx(0.3, rel=0.3)
