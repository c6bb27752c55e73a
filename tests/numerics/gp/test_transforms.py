import numpy as np
import pytest

from simtell_app.numerics.gp.transforms import Transform, TransformFamily, plateau

VALUES = np.exp(np.random.default_rng(0).normal(9, 1, 50))
EACH = pytest.mark.parametrize(
    "transform",
    [TransformFamily(VALUES, pivot, 1.0).transform([4.0]) for pivot in np.quantile(VALUES, [0, 0.6, 1])],
)


@EACH
def test_a_transform_standardises_and_can_be_undone_inside_and_outside_the_data(transform):
    transformed = transform.forward(VALUES)
    assert (transformed.mean(), transformed.std()) == pytest.approx((0, 1), abs=1e-3)
    values = np.linspace(-1e5, 3e5, 1001)
    np.testing.assert_allclose(transform.backward(transform.forward(values)), values, atol=1e-6)
    differences = (transform.forward(values + 1e-3) - transform.forward(values - 1e-3)) / 2e-3
    np.testing.assert_allclose(transform.slope(values), differences, rtol=1e-5)


@EACH
def test_an_interval_grows_only_linearly_beyond_the_data(transform):
    ends = np.array([transform.summary(np.zeros(1), np.full(1, std))[2:] for std in (10, 20, 30)])
    np.testing.assert_allclose(ends[2] - ends[1], ends[1] - ends[0])


def test_the_default_is_the_identity():
    np.testing.assert_allclose(
        np.ravel(Transform().summary(np.ones(1), np.ones(1))), [1, 1, -0.96, 2.96], 1e-4
    )


def test_a_plateau_is_where_the_high_values_crowd():
    assert plateau(np.r_[np.arange(10.0), np.linspace(19.9, 20.1, 12), 25, 40]) == pytest.approx(20, abs=0.1)
