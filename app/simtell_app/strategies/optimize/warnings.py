"""What the optimiser warns of."""

import numpy as np

from simtell._format import number
from simtell_app.schemas.parameters import FloatParameter
from simtell_app.strategies.base import Setup
from simtell_app.strategies.optimize import constants
from simtell_app.strategies.optimize.checks import audit_size
from simtell_app.strategies.optimize.model import OutputModel
from simtell_app.strategies.optimize.progress import Progress
from simtell_app.strategies.optimize.recommendation import Recommendation
from simtell_app.strategies.optimize.standing import Standing


def failure_warnings(progress: Progress) -> list[str]:
    """The service names the points, and gives the simulator's message."""
    note = "The assurance covers neither the points that kept failing nor untried points that lie among them."
    return [note] if progress.situation.data.avoided else []


def warnings_of(setup: Setup, standing: Standing) -> list[str]:
    answer = standing.answer
    situation, tolerances = answer.progress.situation, answer.aims.tolerances
    warnings = failure_warnings(answer.progress)
    for aim, model in zip(answer.aims.outputs, answer.models, strict=True):
        warnings += _about_output(setup, model, aim.sign)
    if tolerances is not None:
        warnings += [
            "The tolerance is too small beside the spread of the outputs to be told from rounding, so "
            f"{number(finest, 2)} stands in for it. Narrow the parameters' ranges to resolve less."
            for finest in answer.finest[answer.finest > tolerances][:1]
        ]
        if len(answer.front) == 1:
            warnings += _coarse_grid(setup, answer) if standing.confident else _irregular(standing)
    if situation.budget_left <= 0 and not situation.pending and not standing.proven:
        warnings.append(_spent_budget(standing))
    return warnings


def _called(model: OutputModel) -> str:
    return f"the output {model.seen.aim.name!r}" if model.seen.aim.name else "the output"


def _about_output(setup: Setup, model: OutputModel, sign: float) -> list[str]:
    seen, warnings = model.seen, []
    if not seen.exact and not seen.degrees:
        warnings.append(
            f"The noise of {_called(model)} is unknown, as no point has two outputs, so its errors are a guess. "
            "Repeat a point, or set `deterministic` if there is no noise."
        )
    if setup.definition.deterministic and not seen.exact:
        warnings.append(
            f"The study is `deterministic`, but {_called(model)} differs between repeats, so it is taken as noisy."
        )
    if count := len(seen.penalised):
        warnings.append(
            f"At {count} {'points' if count > 1 else 'point'}, {_called(model)} is "
            f"{number(sign * seen.penalties.min())} or worse, far beyond all other results. That is taken as a "
            "penalty: the search avoids such points, and the assurance does not cover untried points among them."
        )
    return warnings


def _coarse_grid(setup: Setup, answer: Recommendation) -> list[str]:
    """Whether the model sees a gain of more than the tolerance between the default levels next to the best point."""
    space, best, names = setup.space, answer.points[answer.front[0]], []
    for axis, parameter in enumerate(setup.definition.parameters):
        if isinstance(parameter, FloatParameter) and parameter.plain:
            between = best + np.outer(np.linspace(-0.9, 0.9, 10), np.eye(space.dimension)[axis])
            between = between[
                (between[:, axis] >= 0) & (between[:, axis] <= space.last[axis]) & space.feasible(between)
            ]
            if len(between):
                sites, claim = answer.embedding(between), answer.claim
                values = claim.values(np.array([model.posterior.mean(sites) for model in answer.models]))
                gaps = claim.standing(
                    np.column_stack([answer.values[:, answer.front], values])[:, :, None],
                    np.zeros(1, dtype=np.int64),
                )[0]
                names += [parameter.name] * bool(gaps.max() > 1)
    return [
        f"The default grid of {name!r} seems to cost more than the tolerance: the model predicts better values "
        'between its levels. Give it `"continuous": true`.'
        for name in names
    ]


def _irregular(standing: Standing) -> list[str]:
    answer = standing.answer
    model, tolerance = answer.models[0], answer.claim.tolerances[0]
    nugget = model.kernel.nugget**0.5 / model.transform.slope(answer.values[0, answer.front])[0]
    if (
        nugget < tolerance
        or standing.domain.listed is not None
        or len(model.sites) < 2 * constants.LARGEST_DESIGN
        or not model.seen.degrees
    ):
        return []
    return [
        f"The mean varies irregularly from point to point, by about {number(nugget, 2)}, so any "
        "untried point may beat the best by more than the tolerance. Widen the tolerance, or use fewer levels."
    ]


def _spent_budget(standing: Standing) -> str:
    """A margin is stated only where the model has been tested: by the audit, or by as many points in few parameters."""
    answer, aims = standing.answer, standing.answer.aims
    opening, closing = "The budget is spent.", ""
    if aims.tolerances is not None:
        tolerance = (
            f"the tolerance of {number(aims.tolerances[0], 8)} was"
            if aims.objectives == 1
            else "the tolerances were"
        )
        lacking = (
            "the checks that back a stop were done" if standing.confident else f"{tolerance} established"
        )
        opening = f"The budget ended before {lacking}."
        closing = " Raise the budget to go on."
    if not len(answer.front):
        return f"{opening} No point is shown to meet the limits, and it is not established that none does.{closing}"
    varying, seen = answer.embedding.varying, answer.models[0].seen
    dense = varying <= 3 and answer.progress.settled >= audit_size(answer.embedding)
    measured = seen.exact or seen.degrees >= constants.LEAST_OUTPUTS
    if aims.objectives == 1 and measured and (standing.audited == 1 or dense):
        spread = constants.CAUTION**0.5 if aims.tolerances is None else 1.0
        margin = standing.assess(thorough=True, spread=spread).margin(aims.confidence)
        if margin < np.ptp(seen.mean) / 2:
            known = (
                f"At confidence {aims.confidence:g}, the model rules out any point better than the best by more "
                f"than {number(margin, 3)}."
            )
            if standing.audited < 1:
                known += " The audit of the rest of the space is not done, so a narrow optimum may have been missed."
            return f"{opening} {known}{closing}"
    why = "" if standing.audited == 1 else ", as too little of the space has been tried"
    return f"{opening} Nothing is established about how much better another point may be{why}.{closing}"
