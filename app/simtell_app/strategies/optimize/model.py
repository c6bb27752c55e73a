"""One output's posterior, given its fit. The Gaussian process describes z, the transform of the signed output."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simtell_app.numerics.arrays import Bools, Floats, Ints
from simtell_app.numerics.gp.families import Fit
from simtell_app.numerics.gp.kernels.additive import AdditiveFamily
from simtell_app.numerics.gp.kernels.embedding import Embedding, row_keys
from simtell_app.numerics.gp.kernels.seeds import SeedFamily, SeedKernel, seed_sites
from simtell_app.numerics.gp.likelihood import jitter_for
from simtell_app.numerics.gp.posterior import PANEL_ENTRIES, Process, condition
from simtell_app.numerics.gp.signs import keep_sign
from simtell_app.numerics.gp.transforms import Transform
from simtell_app.numerics.kernels import row_blocks
from simtell_app.numerics.selection.failures import success_chances
from simtell_app.strategies.base import Predictions
from simtell_app.strategies.optimize import constants
from simtell_app.strategies.optimize.noise import Noise, pooled_variance
from simtell_app.strategies.optimize.observations import Observations

# Stands for zero where a standard deviation of z divides.
TINY_STD = 1e-9


@dataclass(frozen=True)
class OutputFit:
    """What a fit found, as the study's state keeps it. `basis` says which data it saw (see `fitting.basis_of`).

    `centre` is the codes of the answer at the time, and `focus` the highest level of the output that mattered.
    The two `errors` are the logs of a factor on the noise, and of one on the squared height above the focus.
    With shared seeds, the first is the share of the noise that they do not explain, and a third is the factor on
    `OutputModel.uneven`.
    """

    basis: tuple[float, ...]
    centre: tuple[float, ...]
    focus: float
    transform: Transform
    kernel: tuple[float, ...]
    errors: tuple[float, ...]
    seeds: tuple[float, ...] = ()
    on_plateau: bool = False
    noise: Fit | None = None
    renewals: int = 0

    def family(self, embedding: Embedding) -> AdditiveFamily:
        return AdditiveFamily(embedding, embedding(np.array([self.centre]))[0])


def anchored(levels: Floats, values: Floats, errors: Floats) -> Floats:
    """Where to take the transform's tangent for each value: at its smoothed level, as far as its error allows."""
    return np.clip(levels, values - 3 * errors, values + 3 * errors)


class OutputModel:
    """`levels` are smoothed means at the points of `seen`. `caution` multiplies the kernel's variance.

    A long study's model keeps to the points that matter most, unless it is `whole`.
    """

    def __init__(
        self,
        embedding: Embedding,
        seen: Observations,
        fit: OutputFit,
        caution: float,
        *,
        whole: bool = False,
    ) -> None:
        self.embedding, self.fit = embedding, fit
        sites = embedding(seen.points)
        distances = np.linalg.norm(sites - embedding(np.array([fit.centre])), axis=1)
        self.seen = seen if whole else seen.subset(constants.MODELLED_ROWS, distances)
        self.sites = sites if self.seen is seen else embedding(self.seen.points)
        seen = self.seen
        self.transform = replace(fit.transform, scale=fit.transform.scale * math.sqrt(caution))
        self.kernel = fit.family(embedding).kernel(np.array(fit.kernel))
        process = Process(self.kernel, None, jitter_for(len(seen.mean)))
        self._noise_scale, self._height_scale = np.exp(fit.errors[:2])
        self._keys = row_keys(self.sites)

        self.levels = seen.mean
        if not seen.exact:
            rough = (
                pooled_variance(seen) * (1 if seen.degrees else self._noise_scale) + self._misfit(seen.mean)
            ) / seen.n
            first = condition(
                process, self.sites, self.transform.forward(seen.mean), self._stds(seen.mean, rough) ** 2
            )
            self.levels = self.transform.backward(first.mean(self.sites))
        self.noise = Noise(seen, self.sites, self.levels, fit.noise)
        level, std = self.noise_near(np.array(fit.centre))
        self._wariness = self._skew_allowance(level, std) if seen.aim.is_limited else 1.0
        self.shared = self._seed_kernel() if seen.batches is not None and fit.seeds else None

        self.seed_std = std if self.shared else 0.0
        self.rows = rows = seen.rows(constants.MODELLED_ROWS if self.shared else 0)
        self._variances = self.noise.own + self.noise.modelled * (1.0 if self.shared else self._noise_scale)
        variances = self._variances[rows.point] / rows.n
        misfit = self._misfit(self.levels)[rows.point] / rows.n
        anchors = anchored(self.levels[rows.point], rows.mean, np.sqrt(variances) * seen.unit)
        slopes = self._stds(anchors, variances + misfit) / np.sqrt(np.maximum(variances + misfit, 1e-300))
        errors = (variances * self._white + misfit) * slopes**2
        row_sites = self.sites[rows.point] if self.shared else self.sites
        if self.shared:
            errors += self._uneven_error(self.sites, self.levels)[rows.point] / rows.n
            self.seed_sites = seed_sites(row_sites, rows.group, self.seed_std / np.sqrt(rows.n))
            errors = self.shared.matrix(self.seed_sites, self.seed_sites) + np.diag(errors)
        self.z = self.transform.about(anchors, rows.mean)
        self.posterior = condition(process, row_sites, self.z, errors)

    @property
    def _white(self) -> float:
        return self._wariness * (float(self._noise_scale) if self.shared else 1.0)

    @property
    def scatters(self) -> bool:
        """Whether the fit needs much more noise than the repeats have shown."""
        total = self._noise_scale + (self.shared.variance / self._wariness if self.shared else 0.0)
        return bool(self.seen.squares.any() and total > constants.EXCESS_SCATTER)

    @property
    def seed_correlation(self) -> float:
        """The share of the noise that near points on the same seed have in common."""
        return 0.0 if self.shared is None else self.shared.variance / (self.shared.variance + self._white)

    def _skew_allowance(self, level: float, std: float) -> float:
        """A factor on the noise of a limited output. A skewed output's average and variance are mostly low together.

        An output is taken to be skewed as far as its noise reaches to the end of its range, as a wait's does to zero.
        """
        seen = self.seen
        room = min(level - seen.mean.min(), seen.mean.max() - level) * self.transform.slope(np.array(level))
        skew = 2 * std / max(float(room), 2 * std, TINY_STD)
        return 1 + skew * constants.SKEW_ALLOWANCE * min(constants.SKEW_OUTPUTS / (seen.independent + 1), 1)

    def _seed_kernel(self) -> SeedKernel:
        """A few groups cannot show how far their offsets scatter. The noise that nothing explains is put there."""
        kernel = SeedFamily(self.embedding.varying).kernel(np.array(self.fit.seeds))
        rest = max(1 - kernel.variance - self._noise_scale, 0.0) * (self.seen.degrees > 0)
        return replace(kernel, shares=self._wariness * (kernel.shares + np.array([rest, 0, 0])))

    def noise_near(self, codes: Floats) -> tuple[float, float]:
        """The level at the points nearest to these codes, and the standard deviation in z of one output there.

        The seeds' effects are given that size everywhere. If their size followed the level, it would help to predict
        the response, and the model would believe in large effects for that reason alone.
        """
        near = np.argsort(np.linalg.norm(self.sites - self.embedding(codes[None]), axis=1), kind="stable")[:3]
        stds = self._smooth_stds(self.sites[near], self.levels[near])
        return float(np.median(self.levels[near])), float(np.median(stds))

    def uneven(self, sites: Floats, levels: Floats, std: float) -> Floats:
        """The variance in z by which a seed's effect differs from one of that size."""
        return (self._smooth_stds(sites, levels) - std) ** 2

    def _uneven_error(self, sites: Floats, levels: Floats) -> Floats:
        return self._wariness * math.exp(self.fit.errors[2]) * self.uneven(sites, levels, self.seed_std)

    def _smooth_stds(self, sites: Floats, levels: Floats) -> Floats:
        return np.sqrt(self.noise.at(sites, levels)) * self.transform.slope(levels) * self.seen.unit

    def _misfit(self, levels: Floats) -> Floats:
        return self._height_scale * (np.maximum(levels - self.fit.focus, 0) / self.seen.unit) ** 2

    def _stds(self, values: Floats, variances: Floats) -> Floats:
        """Errors in z, at the steepest slope within one of them: the true mean may well lie there."""
        stds, offsets = np.sqrt(variances) * self.seen.unit, values - self.transform.pivot
        return stds * self.transform.slope(values - np.clip(offsets, -stds, stds))

    def find(self, sites: Floats) -> tuple[Bools, Ints]:
        """Which sites have results, and for those their rows of `seen`."""
        keys, order = row_keys(sites), np.argsort(self._keys)
        rows = order[np.minimum(np.searchsorted(self._keys[order], keys), len(order) - 1)]
        found = self._keys[rows] == keys
        return found, rows[found]

    def known(self, sites: Floats) -> tuple[Bools, Floats]:
        """Which sites have an exact result, and for those their z."""
        if not self.seen.exact:
            return np.zeros(len(sites), dtype=bool), np.zeros(0)
        found, rows = self.find(sites)
        return found, self.transform.forward(self.seen.mean[rows])

    def laws(self, sites: Floats, others: Floats) -> tuple[Floats, Floats, Floats]:
        """The (m,) means and standard deviations of z, and the (p, m) ones of its differences from p `others`."""
        posterior, count = self.posterior, len(others)
        every = np.vstack([others, sites])
        mean = np.empty(len(every))
        variance = self.kernel.diagonal(every)
        links = np.empty((count, len(every)))
        for panel in row_blocks(
            len(every), len(posterior.basis), max(PANEL_ENTRIES, count * len(posterior.basis))
        ):
            cross = self.kernel.matrix(every[panel], posterior.basis)
            explained, restored = posterior.factors(cross)
            if not panel.start:
                theirs = explained[:count], restored[:count]
            mean[panel] = posterior.level + cross @ posterior.coefficients
            variance[panel] += np.einsum("ij,ij->i", restored, restored) - np.einsum(
                "ij,ij->i", explained, explained
            )
            links[:, panel] = theirs[1] @ restored.T - theirs[0] @ explained.T
        if count:
            links += self.kernel.matrix(every, others).T
        known, values = self.known(every)
        mean[known], variance[known], links[:, known], links[known[:count]] = values, 0.0, 0.0, 0.0
        apart = variance[:count, None] + variance - 2 * links
        stds, spreads = (np.sqrt(np.maximum(part, TINY_STD**2)) for part in (variance, apart))
        return mean[count:], stds[count:], spreads[:, count:]

    def replication_variance(self, sites: Floats, levels: Floats) -> Floats:
        """The variance of one output, in units of `seen.unit` squared."""
        variances = self.noise.at(sites, levels) * (1.0 if self.shared else self._noise_scale)
        found, rows = self.find(sites)
        variances[found] = self._variances[rows]
        return variances

    def run_noise(self, sites: Floats, z: Floats) -> Floats:
        """The variance in z of one new output, without the part that `shared` describes."""
        levels = self.transform.backward(z)
        variances = self.replication_variance(sites, levels) * self._white + self._misfit(levels)
        variances *= (self.transform.slope(levels) * self.seen.unit) ** 2
        return variances + self._uneven_error(sites, levels) if self.shared else variances

    def predict(self, codes: Floats) -> Predictions:
        """Of the signed output."""
        seen, sites = self.seen, self.embedding(codes)
        z, variance, sampling = self.posterior.predict(sites)
        levels = self.transform.backward(z)
        if seen.exact:
            variance = variance + self.run_noise(sites, z)
        known, values = self.known(sites)
        z[known], variance[known] = values, 0.0
        mean, std, low, high = self.transform.summary(z, np.sqrt(variance))
        mean, low, high = keep_sign(seen.mean, mean, low, high)
        mean[known] = low[known] = high[known] = seen.mean[self.find(sites[known])[1]]
        sampling_std = np.minimum(np.sqrt(sampling) / self.transform.slope(levels), std) * (not seen.exact)
        noise_std = np.sqrt(self.replication_variance(sites, levels)) * seen.unit
        if len(seen.penalised):
            # Near the cliff the response is one thing or the other, and the interval holds both.
            chances = success_chances(sites, self.embedding(seen.penalised), self.sites)
            penalty = np.median(seen.penalties)
            unsure = np.sqrt(chances * (1 - chances)) * (penalty - mean) * (np.abs(chances - 0.5) < 0.475)
            mean, std = np.where(chances < 0.5, penalty, mean), np.hypot(std, unsure)
            low = np.where(chances < 0.025, penalty, low)
            high = np.where(chances < 0.975, seen.penalties.max(), high)
        return Predictions(mean, std, sampling_std, low, high, noise_std)

    @cached_property
    def left_out(self) -> tuple[Floats, Floats]:
        """For each of the `rows`, its z less the prediction from all the others, and the standard deviation of that."""
        residuals, variances = self.posterior.leave_one_out()
        return residuals, np.sqrt(variances)
