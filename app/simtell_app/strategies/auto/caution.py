"""From a fit to a prior, with more variance than was fitted or with less."""

from dataclasses import replace

from simtell_app.numerics.spectral.field import FieldParameters, HigherOrderField
from simtell_app.numerics.spectral.lattice import Lattice
from simtell_app.numerics.spectral.likelihood import Fit

FEW_POINTS = 64
_CAUTION, _MOST_SURPRISE, _NUGGET_CAUTION = 2.0, 4.0, 1.2
_BOLDNESS = 0.5
# In resolutions. Noise alone is often fitted with a nugget of this standard deviation.
_CHANCE_NUGGET = 2.5


def cautious_prior(fit: Fit, lattice: Lattice, feasible: int) -> HigherOrderField:
    """For every figure that a study reports: it allows for the fit's own error."""
    inflation = _CAUTION * min(max(fit.surprise, 1.0) ** 2, _MOST_SURPRISE)
    return _prior(fit, inflation, _NUGGET_CAUTION * fit.field.nugget, lattice, feasible)


def bold_prior(fit: Fit, lattice: Lattice, feasible: int) -> HigherOrderField:
    """For a search with no stop to get wrong: fewer long shots, and more weight on a point's neighbours."""
    nugget = fit.field.nugget - (_CHANCE_NUGGET * fit.resolution / fit.warp.scale) ** 2
    return _prior(fit, _BOLDNESS, nugget, lattice, feasible)


def _prior(fit: Fit, inflation: float, nugget: float, lattice: Lattice, feasible: int) -> HigherOrderField:
    joint, *margins = (
        replace(layer, variance=inflation * layer.variance) for layer in (fit.field.joint, *fit.field.margins)
    )
    # A few points, or a few categories, cannot show that they are alike: any one may stand out.
    resolution = (fit.resolution / fit.warp.scale) ** 2
    margins = [
        layer if axis.ordered else replace(layer, variance=max(layer.variance, resolution))
        for layer, axis in zip(margins, lattice.axes, strict=False)
    ]
    least_nugget = resolution * min((FEW_POINTS / feasible) ** 1.5, 4.0)
    return HigherOrderField(lattice, FieldParameters(joint, tuple(margins), max(nugget, least_nugget)))
