"""The field and its posterior against dense algebra on the rings themselves."""

from functools import reduce

import numpy as np
import pytest

from simtell_app.numerics.spectral.field import (
    LEVEL_VARIANCE,
    FieldParameters,
    HigherOrderField,
    Layer,
    Spectrum,
)
from simtell_app.numerics.spectral.lattice import Lattice
from simtell_app.numerics.spectral.local import local_marginals
from simtell_app.numerics.spectral.posterior import SpectralPosterior, factorise

BOXES = [
    ((7,), (True,)),
    ((230,), (True,)),
    ((5, 1, 4), (True, True, True)),
    ((4, 5, 2), (True, False, True)),
    ((3, 3, 3, 2), (True, True, False, False)),
]


def laplacian(axis):
    if not axis.ordered:
        return 4 * (np.eye(axis.levels) - 1 / axis.levels)
    step = np.roll(np.eye(axis.period), 1, axis=0)
    return 2 * np.eye(axis.period) - step - step.T


def dense_layer(axes, layer):
    """(I + Σ wL)^-k on the rings, less its constant mode, scaled, and cut to the box."""
    eyes = [np.eye(axis.period) for axis in axes]
    base = reduce(np.kron, eyes)
    for index, (axis, length) in enumerate(zip(axes, layer.ranges, strict=True)):
        factors = [*eyes[:index], laplacian(axis), *eyes[index + 1 :]]
        base = base + length**2 / (2 * layer.order) * reduce(np.kron, factors)
    covariance = np.linalg.matrix_power(np.linalg.inv(base), layer.order) - 1 / len(base)
    inside = reduce(np.kron, [np.arange(axis.period) < axis.levels for axis in axes])
    return layer.variance * covariance[np.ix_(inside, inside)] / covariance[0, 0]


def example(shape, ordered):
    lattice = Lattice(shape, ordered)
    joint = Layer(1.3, 3, tuple(1.5 + 0.7 * np.arange(len(lattice.axes))))
    margins = tuple(Layer(0.2 + index, 2, (1.0 + index,)) for index in range(len(lattice.margins)))
    dense = dense_layer(lattice.axes, joint) + LEVEL_VARIANCE + 0.05 * np.eye(lattice.size)
    for axis, layer, levels in zip(
        lattice.axes, margins, lattice.levels(np.arange(lattice.size)), strict=False
    ):
        dense += dense_layer([axis], layer)[np.ix_(levels, levels)]
    return HigherOrderField(lattice, FieldParameters(joint, margins, 0.05)), dense


@pytest.mark.parametrize(("shape", "ordered"), BOXES)
def test_covariances_and_products_are_those_of_the_markov_field(shape, ordered):
    field, dense = example(shape, ordered)
    nodes = np.arange(field.size)
    np.testing.assert_allclose(field.covariance(nodes, nodes), dense, atol=1e-10)
    # One column is added directly, and many by the FFT.
    for count in (1, 200):
        rng = np.random.default_rng(count)
        some, coefficients = rng.integers(field.size, size=count), rng.standard_normal(count)
        np.testing.assert_allclose(
            field.multiply(some, coefficients), dense[:, some] @ coefficients, atol=1e-8
        )


def test_a_freed_node_has_an_offset_of_its_own():
    field, dense = example((5, 4), (True, True))
    freed, seen, values = np.array([3, 11]), np.array([0, 3, 4, 9]), np.array([1.0, -6.0, 0.5, 2.0])
    dense[freed, freed] += LEVEL_VARIANCE
    posterior = SpectralPosterior(field.freeing(freed))
    posterior.observe(seen, values, np.full(4, 10.0))
    gain = dense[:, seen] @ np.linalg.inv(dense[np.ix_(seen, seen)] + 0.1 * np.eye(4))
    covariance = dense - gain @ dense[seen]
    np.testing.assert_allclose(posterior.mean, gain @ values, atol=1e-8)
    np.testing.assert_allclose(posterior.fitted(), gain[seen] @ values, atol=1e-8)
    np.testing.assert_allclose(posterior.variance, covariance.diagonal(), atol=1e-8)
    np.testing.assert_allclose(posterior.column(11), covariance[11], atol=1e-8)
    assert field.variances(freed) == pytest.approx(dense[0, 0])


@pytest.mark.parametrize(("shape", "ordered"), BOXES)
def test_the_posterior_follows_added_replaced_and_withdrawn_observations(shape, ordered):
    field, dense = example(shape, ordered)
    rng, posterior = np.random.default_rng(1), SpectralPosterior(field)
    values, precisions = np.zeros((2, field.size))
    for _ in range(3):
        nodes = rng.choice(min(field.size, 12), 5, replace=False)
        values[nodes], precisions[nodes] = rng.standard_normal(5), [0, 1, 3, 10, 100]
        posterior.observe(nodes, values[nodes], precisions[nodes])
        covariance = np.linalg.inv(np.linalg.inv(dense) + np.diag(precisions))
        np.testing.assert_allclose(posterior.mean, covariance @ (precisions * values), atol=1e-8)
        np.testing.assert_allclose(posterior.variance, covariance.diagonal(), atol=1e-8)
        np.testing.assert_allclose(posterior.column(3), covariance[3], atol=1e-8)
        np.testing.assert_allclose(posterior.column(3, nodes[:2]), covariance[3, nodes[:2]], atol=1e-8)
        np.testing.assert_allclose(
            posterior.mean_from(posterior.whiten(nodes)), posterior.mean[nodes], atol=1e-8
        )


def test_local_variances_bound_the_exact_ones_and_meet_them_given_all_the_data():
    field = HigherOrderField(Lattice((30, 40), (True, True)), FieldParameters(Layer(1, 3, (6, 9)), (), 0.01))
    rng, everywhere = np.random.default_rng(2), np.arange(1200)
    data = rng.choice(1200, 80, replace=False), rng.standard_normal(80), np.full(80, 0.1)
    posterior = SpectralPosterior(field)
    posterior.observe(data[0], data[1], 1 / data[2])
    bound = local_marginals(field, data, everywhere, neighbours=15, tile=50)[1]
    assert (bound >= posterior.variance - 1e-12).all()
    assert np.median(bound / posterior.variance) < 1.2
    exact = local_marginals(field, data, everywhere, neighbours=80, tile=500)
    np.testing.assert_allclose(exact, [posterior.mean, posterior.variance], atol=1e-9)


@pytest.mark.parametrize("length", [3.0, 40.0, 900.0])
def test_the_banded_basis_gives_nearly_the_same_covariances(length):
    lattice, layer = Lattice((700, 3, 50), (True, False, True)), Layer(1.0, 3, (length, 1.0, 8.0))
    nodes = np.random.default_rng(3).choice(lattice.size, 100, replace=False)
    basis, lags = lattice.banded(nodes)
    banded = Spectrum(basis, layer).table().take(lags)
    np.testing.assert_allclose(
        banded, Spectrum(lattice, layer).table().take(lattice.lags(nodes, nodes)), atol=0.02
    )
    assert np.linalg.eigvalsh(banded).min() > -1e-12
    assert basis.multiplicities.size < lattice.multiplicities.size / 10


def test_a_singular_covariance_is_factorised_with_the_least_jitter():
    factor = factorise(np.ones((4, 4)))
    np.testing.assert_allclose(factor @ factor.T, np.ones((4, 4)), atol=1e-11)
