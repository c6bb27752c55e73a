import numpy as np
import pytest
from scipy.optimize import approx_fprime

from simtell_app.numerics.spectral.field import LEVEL_VARIANCE, FieldParameters, HigherOrderField, Layer
from simtell_app.numerics.spectral.lattice import Lattice
from simtell_app.numerics.spectral.likelihood import Likelihood, Sample, fit_field
from simtell_app.numerics.spectral.warp import Warp

SQUARE = Lattice((50, 50), (True, True))


def sample_of(lattice, response, count=150, error=0.05):
    rng = np.random.default_rng(0)
    nodes = rng.choice(lattice.size, count, replace=False)
    means = response(nodes, rng) + error * rng.standard_normal(count)
    return Sample(nodes, means, np.full(count, error**2), error)


def surface(function):
    return sample_of(SQUARE, lambda nodes, rng: function(*SQUARE.positions(nodes).T, rng))


@pytest.mark.parametrize("on_plateau", [False, True])
@pytest.mark.parametrize("banded", [False, True])
def test_the_gradient_matches_differences(on_plateau, banded):
    lattice = Lattice((210, 3, 5), (True, False, True))
    sample = sample_of(lattice, lambda nodes, _: np.exp(lattice.positions(nodes) @ [2, 0.3, -1]), 40, 0.2)
    basis, lags = (
        lattice.banded(sample.nodes) if banded else (lattice, lattice.lags(sample.nodes, sample.nodes))
    )
    likelihood = Likelihood(basis, lags, sample, on_plateau=on_plateau)
    vector = likelihood.centre + 0.3 * np.random.default_rng(1).standard_normal(len(likelihood.centre))
    differences = approx_fprime(vector, lambda at: likelihood(at)[0], 1e-6)
    np.testing.assert_allclose(likelihood(vector)[1], differences, atol=2e-3)


@pytest.mark.parametrize(("order", "found"), [(2, {1, 2}), (5, {3, 4, 5})])
def test_the_fit_recovers_a_drawn_field(order, found):
    field = HigherOrderField(SQUARE, FieldParameters(Layer(1.0, order, (7.0, 21.0)), (), 1e-6))

    def draw(nodes, rng):
        return np.linalg.cholesky(field.covariance(nodes, nodes) - LEVEL_VARIANCE) @ rng.standard_normal(
            len(nodes)
        )

    joint = fit_field(SQUARE, sample_of(SQUARE, draw, 250, 0.02)).field.joint
    assert joint.order in found
    assert 1.8 < joint.ranges[1] / joint.ranges[0] < 5


def test_offsets_at_each_point_go_to_the_nugget():
    fit = fit_field(SQUARE, surface(lambda u, w, rng: 8 * (u - w) + 0.5 * rng.standard_normal(len(u))))
    assert np.sqrt(fit.field.nugget) * fit.warp.scale == pytest.approx(0.5, rel=0.3)


def test_the_warp_bends_only_where_the_response_needs_it():
    plain = fit_field(SQUARE, surface(lambda u, w, _: np.sin(5 * u + 3 * w)))
    steep = fit_field(SQUARE, surface(lambda u, w, _: np.exp(8 + 7 * np.sin(5 * u + 3 * w))))
    well = fit_field(SQUARE, surface(lambda u, w, _: -9 * np.exp(-((u - 0.4) ** 2 + (w - 0.6) ** 2) / 0.01)))
    assert plain.warp.softness > 1
    assert not steep.on_plateau
    assert steep.warp.softness < 100
    assert well.on_plateau
    assert well.warp.softness < 1


def test_the_warp_is_consistent_with_itself():
    warp, outputs = (
        Warp(pivot=3.0, softness=0.5, centre=1.0, scale=2.0),
        np.array([-40.0, 2.9, 3.0, 7.0, 1e6]),
    )
    np.testing.assert_allclose(warp.backward(warp.forward(outputs)), outputs)
    steps = 1e-6 * np.abs(outputs)
    slopes = (warp.forward(outputs + steps) - warp.forward(outputs - steps)) / (2 * steps)
    np.testing.assert_allclose(warp.slope(outputs), slopes, rtol=1e-6)
    level, lower = warp.forward(np.array([7.0, 5.0]))
    assert warp.lead(level, 2.0) == pytest.approx(level - lower)
    assert warp.improvement(level, level - lower) == pytest.approx(2.0)
