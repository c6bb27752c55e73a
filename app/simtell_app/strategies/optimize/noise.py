"""The variance of one replication, which depends on the level of the response and on the place."""

import math

import numpy as np

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.gp.families import Fit
from simtell_app.numerics.gp.noise import fit_noise, smooth_noise
from simtell_app.strategies.optimize import constants
from simtell_app.strategies.optimize.observations import Observations


def pooled_variance(seen: Observations) -> float:
    """In units of `seen.unit` squared. Where no repeat has differed, it is a guess."""
    if seen.exact:
        return 0.0
    if seen.squares.any():
        return float(seen.squares.sum()) / seen.unit / seen.unit / seen.degrees
    values = np.unique(seen.mean) / seen.unit
    if len(values) < 2:
        return 1 / (seen.degrees + 2)
    if not seen.degrees:
        return float(np.var(seen.mean / seen.unit))
    # Outputs on a coarse scale tie by luck. The next might be a step away.
    return float(np.median(np.diff(values))) ** 2 / (seen.degrees + 2)


def _variance_at_the_limit(seen: Observations, levels: Floats) -> float:
    """Of the repeats whose levels are nearest to it. It is 0 for an objective, and for an output with no ceiling."""
    if seen.aim.is_objective or not math.isfinite(seen.aim.ceiling) or not seen.squares.any():
        return 0.0
    nearest = np.argsort(np.abs(levels - seen.aim.ceiling), kind="stable")
    degrees = np.cumsum(seen.n[nearest] - 1)
    count = int(np.argmax(degrees >= max(min(constants.LIMIT_DEGREES, degrees[-1]), degrees[-1] / 3))) + 1
    return float(seen.squares[nearest[:count]].sum() / degrees[count - 1]) / seen.unit / seen.unit


class Noise:
    """Variances in units of `seen.unit` squared. `levels` are smoothed means: a point's own would follow its luck.

    A point's variance is `own` + `modelled`: its sample variance and the smooth model's, each times its weight.
    """

    def __init__(self, seen: Observations, sites: Floats, levels: Floats, field: Fit | None) -> None:
        self._ladder, degrees = np.sort(levels), seen.n - 1
        squares = seen.squares / seen.unit / seen.unit
        repeated = np.flatnonzero(degrees > 0)
        if len(repeated) > constants.NOISE_SITES:
            half, by_level = constants.NOISE_SITES // 2, repeated[np.argsort(levels[repeated], kind="stable")]
            spread = by_level[np.linspace(0, len(repeated) - 1, half).astype(np.int64)]
            repeated = np.union1d(np.argsort(-degrees, kind="stable")[:half], spread)
        at_limit = _variance_at_the_limit(seen, levels)
        self._floor = constants.LEAST_NOISE * at_limit
        # Variances that vanish on a flat part would set the field swinging where the limit is decided.
        telling = np.maximum(squares, constants.LEAST_TELLING_NOISE * at_limit * degrees)
        self._evidence = (
            self._features(sites[repeated], levels[repeated]),
            telling[repeated],
            degrees[repeated],
        )
        self._pooled = pooled_variance(seen)
        self._model = smooth_noise(*self._evidence, field) if squares[repeated].any() else None
        self.dispersion = self._model.dispersion if self._model else 1.0
        # A variance from few outputs is more often too small than too large.
        self._inflation = 1 + 2 * self.dispersion / max(seen.degrees, 2) if self._model else 1.0
        prior = constants.NOISE_DEGREES * self.dispersion
        # As in a score test: a rare event that has not happened at a point must not make it seem free of noise.
        self.own = np.maximum(squares, self._floor * degrees) / (degrees + prior)
        self.modelled = self.at(sites, levels) * prior / (degrees + prior)

    def at(self, sites: Floats, levels: Floats) -> Floats:
        if self._model is None or self._model.field is None:
            variances = np.full(len(sites), self._pooled)
        else:
            variances = self._model.variance(self._features(sites, levels))
        return np.maximum(variances, self._floor) * self._inflation

    def fitted_field(self, start: Fit | None) -> Fit | None:
        return fit_noise(*self._evidence, start) if self._model else None

    def scale_prior(self, degrees: float) -> tuple[float, float, float, float]:
        """Of the log of a factor on the smooth model, which the scatter of single outputs may call for."""
        if not degrees:
            return math.log(0.3), 3.0, -20.0, 1.0
        # Scatter past the upper bound is put down to the mean: a mistake that costs replications, not the answer.
        error = math.sqrt(2 * self.dispersion / degrees)
        return 0.0, math.hypot(0.3, error), -0.3 - 6 / degrees, 0.3 + 1.5 * error + 12 / degrees

    def _features(self, sites: Floats, levels: Floats) -> Floats:
        ranks = np.interp(levels, self._ladder, np.linspace(0, 1, len(self._ladder)))
        return np.column_stack(
            [ranks, sites[:, : sites.shape[1] * (sites.shape[1] <= constants.FEW_PARAMETERS)]]
        )
