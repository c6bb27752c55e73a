import math

import numpy as np
import pytest

from simtell_app.numerics.kernels import ProductKernel, row_blocks

CORRELATIONS = {
    "gaussian": lambda u, theta: math.exp(-theta * u * u),
    "exponential": lambda u, theta: math.exp(-theta * u),
    "matern32": lambda u, theta: (1 + (a := math.sqrt(3) * theta * u)) * math.exp(-a),
    "matern52": lambda u, theta: (1 + (a := math.sqrt(5) * theta * u) + a * a / 3) * math.exp(-a),
    "linear": lambda u, theta: max(1 - theta * u, 0),
    "cosine": lambda u, theta: math.cos(theta * u),
}
DECAYING = ["gaussian", "exponential", "matern32", "matern52"]
A, B = np.split(np.random.default_rng(0).uniform(-1, 1, (12, 3)), [5])


@pytest.mark.parametrize("family", CORRELATIONS)
@pytest.mark.parametrize("theta", [[0.7], [0.3, 2.0, 0.9]])
def test_a_kernel_is_the_product_of_its_axes(family, theta):
    expected = [
        [2.5 * math.prod(map(CORRELATIONS[family], abs(a - b), np.resize(theta, 3))) for b in B] for a in A
    ]
    np.testing.assert_allclose(ProductKernel(family, theta, 2.5).matrix(A, B), expected, rtol=1e-12)


@pytest.mark.parametrize("family", DECAYING)
def test_log_slopes_match_differences(family):
    theta = np.array([0.3, 2.0, 0.9])
    for nudge, slope in zip(1e-6 * np.eye(3), ProductKernel(family, theta).log_slopes(A, B), strict=True):
        up, down = (ProductKernel(family, theta * np.exp(step)).matrix(A, B) for step in (nudge, -nudge))
        np.testing.assert_allclose(slope, np.log(up / down) / 2e-6, atol=1e-7)


@pytest.mark.parametrize("family", [*DECAYING, "linear"])
def test_points_enormously_far_apart_are_uncorrelated(family):
    points = np.array([[0.0] * 40, [1e140] * 40, [-1e140] * 40])
    np.testing.assert_array_equal(ProductKernel(family, [1e140]).matrix(points, points), np.eye(3))


def test_blocks_cover_every_row_once():
    for rows, columns in [(0, 5), (7, 0), (10, 3), (3, 100)]:
        assert [row for block in row_blocks(rows, columns, 10) for row in range(rows)[block]] == [
            *range(rows)
        ]
