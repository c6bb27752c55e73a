"""When an output's model is fitted again, and how."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.gp.kernels.additive import AdditiveFamily
from simtell_app.numerics.gp.kernels.base import Prior
from simtell_app.numerics.gp.kernels.embedding import Embedding
from simtell_app.numerics.gp.kernels.seeds import SeedFamily, seed_sites
from simtell_app.numerics.gp.likelihood import Likelihood, Sample, maximise
from simtell_app.numerics.gp.transforms import TransformFamily, plateau
from simtell_app.strategies.optimize import constants
from simtell_app.strategies.optimize.model import OutputFit, OutputModel, anchored
from simtell_app.strategies.optimize.noise import Noise, pooled_variance
from simtell_app.strategies.optimize.observations import Observations

_HEIGHT_PRIOR = (2 * math.log(0.02), 2.5, -20.0, 2 * math.log(constants.HEIGHT_SHARE))
_WHITE_PRIOR, _UNEVEN_PRIOR = (math.log(0.4), 1.5, -7.0, 3.0), (math.log(0.5), 1.0, -2.5, 0.5)
# In log likelihood. A search may end this near its optimum, and a challenger must win by this much.
_FIT_TOLERANCE, _CHALLENGE_MARGIN = 0.1, 0.5
_POINTS_FOR_A_CHALLENGE = 6


def basis_of(seen: Observations, results: int) -> tuple[float, ...]:
    """The results and the repeats, then what must not change under a fit."""
    kinds = seen.exact, seen.squares.any(), len(seen.penalised) > 0, seen.batches is not None
    return float(results), seen.degrees, *(float(bool(kind)) for kind in kinds)


def is_due(fit: OutputFit, seen: Observations, results: int, growth: float) -> bool:
    now, then = basis_of(seen, results), fit.basis
    ends = fit.transform.forward(
        np.array([seen.mean.min(), fit.transform.low, fit.transform.high, seen.mean.max()])
    )
    surprised = ends[1] - ends[0] > 1 or ends[3] - ends[2] > 3
    return bool(now[0] > growth * then[0] or now[1] > 2 * then[1] or now[2:] != then[2:] or surprised)


def suits(fit: OutputFit, embedding: Embedding, results: int) -> bool:
    """Whether a stored fit can be of this space and these results."""
    return len(fit.centre) == embedding.space.dimension and fit.basis[0] <= results


def first_fit(embedding: Embedding, seen: Observations, focus: float | None = None) -> OutputFit:
    """About the lowest result. Levels up to `focus` matter, or else only the lowest."""
    start = _unfitted(embedding, seen)
    model = OutputModel(embedding, seen, start, 1.0)
    return refit(model, basis_of(seen, 0), np.array(start.centre), start.focus if focus is None else focus)


def _unfitted(embedding: Embedding, seen: Observations) -> OutputFit:
    """The priors' centres."""
    centre, low = seen.points[seen.mean.argmin()], float(seen.mean.min())
    finest = max(seen.unit * math.sqrt(pooled_variance(seen)), seen.unit * 1e-9)
    transforms = TransformFamily(seen.mean, low, finest)
    kernel = AdditiveFamily(embedding, embedding(centre[None])[0]).prior.centres
    transform = transforms.transform(transforms.prior.centres)
    errors = (0.0 if seen.degrees else math.log(0.3), _HEIGHT_PRIOR[0])
    return OutputFit((0.0,), tuple(centre.tolist()), low, transform, tuple(kernel.tolist()), errors)


def refit(
    model: OutputModel, basis: tuple[float, ...], centre: Floats, focus: float, basins: Sequence[int] = ()
) -> OutputFit:
    """A search from the last fit, and from a challenger: each kind in turn, and all of them in the second fit.

    `model` has the last fit and all the data. The answer is at the codes `centre`, and levels up to `focus` matter.
    The points around the model's rows `basins` matter as much as those around the answer.
    """
    last, embedding = model.fit, model.embedding
    field = model.noise.fitted_field(last.noise)
    fit = replace(
        last, basis=basis, centre=tuple(centre.tolist()), focus=focus, noise=field, renewals=last.renewals + 1
    )
    family = fit.family(embedding)
    room = constants.FITTED_ROWS * (3 if model.seen.batches is not None else 4) // 4
    nearness = (
        cdist([family.centre, *model.sites[list(basins)]], model.sites).argsort(kind="stable").argsort()
    )
    seen = model.seen.subset(room, nearness.min(axis=0))
    kept = model.find(embedding(seen.points))[1]
    noise = Noise(model.seen, model.sites, model.levels, field)
    samples = _Samples(model, seen, kept, noise, fit)

    def search(kernel: Floats, on_plateau: bool, to_beat: float = math.inf) -> Likelihood:
        sample = samples.about(on_plateau)
        _, extra, shared, transform = (prior.centres for prior in sample.priors(family))
        if last.basis[2:] == basis[2:]:
            extra, shared = np.array(last.errors), np.array(last.seeds)
        if on_plateau == last.on_plateau:
            transform = np.log([last.transform.softness / samples.unit])
        start = np.concatenate([kernel, extra, shared, transform])
        return maximise(sample, family, start, give_up_above=to_beat, tolerance=_FIT_TOLERANCE)

    best, on_plateau = search(np.array(last.kernel), last.on_plateau), last.on_plateau
    size = len(family.prior)
    for start, about_plateau in _challengers(model, family, best.parameters[:size]):
        if (found := search(start, about_plateau, best.cost)).cost < best.cost - _CHALLENGE_MARGIN:
            best, on_plateau = found, about_plateau

    # Rounded, so that the last digits of the outputs decide nothing.
    numbers, found_transform = best.parameters.round(3).tolist(), best.sample.transforms
    assert found_transform is not None
    shared = size + len(best.extra_scales)
    inner, origin, unit = found_transform.transform(np.array(numbers[-1:])), samples.origin, samples.unit
    placed = {name: origin + unit * getattr(inner, name) for name in ("pivot", "low", "high")}
    return replace(
        fit,
        transform=replace(inner, **placed, softness=unit * inner.softness),
        kernel=tuple(numbers[:size]),
        errors=tuple(numbers[size:shared]),
        seeds=tuple(numbers[shared:-1]),
        on_plateau=on_plateau,
    )


def _challengers(model: OutputModel, family: AdditiveFamily, found: Floats) -> list[tuple[Floats, bool]]:
    """Other starts of the kernel's parameters than those `found`, each with whether its pivot is on the plateau."""
    renewals, on_plateau = model.fit.renewals, model.fit.on_plateau
    if not renewals or len(model.seen.mean) < _POINTS_FOR_A_CHALLENGE:
        return []
    short, irregular, usual = ((start, on_plateau) for start in family.other_starts(found))
    every = [short, (family.prior.centres, not on_plateau), irregular, usual]
    if renewals == 1:
        return every
    in_turn = every[renewals % len(every)]
    # A nugget may be what the scatter is.
    return [in_turn, irregular] if model.scatters and in_turn is not irregular else [in_turn]


class _Samples:
    """The likelihood's data, less `origin` and over `unit`. `kept` are the rows of the model's points in `seen`."""

    def __init__(
        self, model: OutputModel, seen: Observations, kept: np.ndarray, noise: Noise, fit: OutputFit
    ) -> None:
        self.origin, self.unit = float(seen.mean.min()), model.seen.unit
        rows = seen.rows(constants.FITTED_ROWS)
        at, self._tolerance = kept[rows.point], min(seen.aim.tolerance / self.unit, 1e3)
        own, modelled = noise.own[at] / rows.n, noise.modelled[at] / rows.n
        heights = (np.maximum(model.levels[at] - fit.focus, 0) / self.unit) ** 2 / rows.n
        sites, values = model.sites[at], (rows.mean - self.origin) / self.unit
        self._errors = np.sqrt(own + modelled * (1.0 if seen.degrees else math.exp(model.fit.errors[0]) / 2))
        self._levels = (model.levels[at] - self.origin) / self.unit
        prior = Prior.of([noise.scale_prior(model.seen.degrees), _HEIGHT_PRIOR])
        anchors = anchored(self._levels, values, self._errors)
        self._sample = Sample(
            sites, values, own, np.array([modelled, heights]), extra_prior=prior, anchors=anchors
        )
        if seen.batches is not None:
            level, std = model.noise_near(np.array(fit.centre))
            slopes = model.transform.slope(np.append(model.levels[at], level)) * self.unit
            uneven = model.uneven(sites, model.levels[at], std) / slopes[:-1] ** 2 / rows.n
            self._sample = replace(
                self._sample,
                errors=0 * own,
                extra=np.array([own + modelled, heights, uneven]),
                extra_prior=Prior.of([_WHITE_PRIOR, _HEIGHT_PRIOR, _UNEVEN_PRIOR]),
                shared=SeedFamily(model.embedding.varying),
                shared_sites=seed_sites(sites, rows.group, std / slopes[-1] / np.sqrt(rows.n)),
                shared_level=(level - self.origin) / self.unit,
            )

    def about(self, on_plateau: bool) -> Sample:
        """With transforms that are straight across the noise and the tolerance, and over a few values."""
        values = self._sample.values
        pivot = plateau(values) if on_plateau else float(values.min())
        near = np.argsort(np.abs(self._levels - pivot), kind="stable")[: max(3, len(values) // 5)]
        gaps = np.unique(np.abs(values - pivot))
        finest = max(2 * np.quantile(self._errors[near], 0.8), 2 * self._tolerance, gaps[:4][-1], 1e-9)
        return replace(self._sample, transforms=TransformFamily(values, pivot, float(finest)))
