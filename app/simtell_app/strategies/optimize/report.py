"""The verdict: the answer, its assurance, and what the user is told about the models."""

import numpy as np

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.gp.signs import keep_sign_where_tried
from simtell_app.strategies.base import Assurance, Contender, Estimate, Setup, Verdict
from simtell_app.strategies.optimize.description import describe
from simtell_app.strategies.optimize.progress import is_among
from simtell_app.strategies.optimize.recommendation import Recommendation
from simtell_app.strategies.optimize.standing import Standing
from simtell_app.strategies.optimize.warnings import warnings_of

_ALTERNATIVES = 8
# As a share of a continuous axis.
_ALIKE = 0.03


def verdict(setup: Setup, standing: Standing) -> Verdict:
    answer, aims = standing.answer, standing.answer.aims
    probability = None
    if aims.tolerances is not None:
        probability = standing.assessment.probability
        if not standing.proven:
            # An unchecked model has not earned its confidence.
            probability = min(probability, aims.confidence * (0.5 + 0.49 * standing.audited))
    single, found = aims.objectives == 1, len(answer.front) > 0
    contenders = _contenders(answer, _with_alternatives(answer) if single and found else answer.leaders)
    max_cei = None
    if single and found:
        slope = answer.models[0].transform.slope(answer.values[0, answer.front])[0]
        max_cei = float(np.exp(standing.assessment.candidates.improvements.max()) / slope)
    return Verdict(
        best=contenders[0] if single and found else None,
        alternatives=contenders[1:] if single else (),
        front=contenders if found and not single else (),
        closest=None if found else contenders[0],
        binding=_binding(standing),
        comparison=_comparison(setup, answer) if single and found else {},
        assurance=Assurance(probability, max_cei, "all" if standing.domain.size < np.inf else "sampled"),
        model=describe(setup, answer.models[0], answer.points[answer.leaders[:1]]),
        warnings=warnings_of(setup, standing),
    )


def _with_alternatives(answer: Recommendation) -> np.ndarray:
    """The best point, and the next best that are likely to be feasible and are not near copies of each other."""
    space, kept = answer.embedding.space, answer.front.tolist()
    unit, alike = space.to_unit(answer.points), np.where(space.continuous, _ALIKE, 0.0)
    for row in np.argsort(answer.values[0], kind="stable"):
        if len(kept) > _ALTERNATIVES:
            break
        if answer.chances[row] >= 0.5 and (np.abs(unit[kept] - unit[row]) > alike).any(axis=1).all():
            kept.append(row)
    return np.array(kept)


def _estimates(answer: Recommendation, rows: np.ndarray) -> tuple[Floats, Floats]:
    """(outputs, rows) signed means and standard errors. An exact result is given as it was told."""
    means, errors = answer.values[:, rows], []
    sites = answer.embedding(answer.points[rows])
    for output, model in enumerate(answer.models):
        laws = answer.laws.mean[output, rows], answer.laws.std[output, rows]
        errors.append(model.transform.summary(*laws)[1])
        means[output] = keep_sign_where_tried(model.seen.mean, means[output])
        if model.seen.exact:
            found, at = model.find(sites)
            means[output, found], errors[-1][found] = model.seen.mean[at], 0.0
    return means, np.array(errors)


def _contenders(answer: Recommendation, rows: np.ndarray) -> list[Contender]:
    means, errors = (part.T.tolist() for part in _estimates(answer, rows))
    return [
        Contender(
            tuple(answer.points[row].tolist()),
            mean[0],
            error[0],
            {
                aim.name: Estimate(aim.sign * mean[index], error[index])
                for index, aim in enumerate(answer.aims.outputs)
            },
            float(answer.chances[row]) if answer.aims.bands else None,
        )
        for row, mean, error in zip(rows, means, errors, strict=True)
    ]


def _binding(standing: Standing) -> list[str]:
    """The outputs whose limits keep the answer from a better point. With no answer, those that the closest misses."""
    answer, laws = standing.answer, standing.assessment.candidates.laws
    claim, aims = answer.claim, answer.aims
    if not aims.bands:
        return []
    if len(answer.front):
        gaps = claim.gaps(
            claim.values(laws.mean)[: aims.objectives], answer.values[: aims.objectives, answer.front]
        )
        chances = claim.log_chances(laws.at(np.flatnonzero(gaps > 1)))
        missed = chances < np.log(0.5)
        # Of the better points, those that break the fewest limits show which limits are in the way.
        counts = np.where(missed.any(axis=0), missed.sum(axis=0), len(missed) + 1)
        binds = missed[:, counts == counts.min(initial=len(missed))].any(axis=1)
    else:
        binds = claim.log_chances(answer.laws.at(answer.leaders))[:, 0] < np.log(aims.confidence)
    return list(
        dict.fromkeys(
            aims.outputs[band.output].name for band, bind in zip(aims.bands, binds, strict=True) if bind
        )
    )


def _comparison(setup: Setup, answer: Recommendation) -> dict[str, Estimate]:
    if setup.baseline is None or setup.baseline not in answer.progress.situation.data.row_of:
        return {}
    pair, comparison = np.vstack([answer.points[answer.front], setup.baseline]), {}
    sites = answer.embedding(pair)
    for aim, model in zip(answer.aims.outputs, answer.models, strict=True):
        predicted = model.predict(pair)
        _, stds, spreads = model.laws(sites, sites[:1])
        correlation = np.clip((stds @ stds - spreads[0, 1] ** 2) / (2 * stds.prod()), -1, 1)
        correlation *= not is_among(pair, model.seen.penalised).any()
        first, second = predicted.std
        error = (
            np.hypot(first - correlation * second, np.sqrt(1 - correlation**2) * second)
            * (pair[0] != pair[1]).any()
        )
        comparison[aim.name] = Estimate(aim.sign * float(predicted.mean[0] - predicted.mean[1]), float(error))
    return comparison
