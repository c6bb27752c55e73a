"""Which parameters matter, judged from any method's predictions."""

import numpy as np

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.sensitivity import Sensitivity
from simtell_app.schemas.effects import CurvePoint, Effect, Effects
from simtell_app.strategies.base import Situation
from simtell_app.strategies.planner import Planner

_POINTS_FOR_THE_ERROR = 1024
# Predictions this unsure, against their spread over the space, leave the ranking of the parameters in doubt.
_UNSURE = 0.5


def effects_of(planner: Planner, situation: Situation, output: str | None = None) -> Effects:
    """Raises `TooLittleData` if the method cannot predict yet."""
    codec, space = planner.codec, planner.codec.space
    # A fixed seed, so that the same data always give the same figures.
    rng = np.random.default_rng(0)

    def predicted(codes: Floats) -> Floats:
        distinct, rows = np.unique(codes, axis=0, return_inverse=True)
        return planner.predict(situation, distinct, output).mean[rows.ravel()]

    sensitivity = Sensitivity(space, predicted, rng)
    found = [sensitivity.effect(axis) for axis in range(space.dimension)]
    error = float(
        np.median(planner.predict(situation, sensitivity.points[:_POINTS_FOR_THE_ERROR], output).std)
    )
    effects = [
        Effect(
            parameter=name,
            main=effect.main,
            total=effect.total,
            curve=[
                CurvePoint(value=_short(codec.decode_value(axis, code)), mean=mean)
                for code, mean in zip(effect.codes.tolist(), effect.means.tolist(), strict=True)
            ],
        )
        for axis, (name, effect) in enumerate(zip(codec.names, found, strict=True))
    ]
    tied = [name for name, effect in zip(codec.names, found, strict=True) if effect.tied]
    return Effects(
        output=output or planner.definition.main_output or None,
        mean=sensitivity.mean,
        std=sensitivity.std,
        prediction_std=error,
        constrained=space.constrained,
        note=_note(planner, tied, unsure=error > _UNSURE * sensitivity.std),
        effects=effects,
    )


def _short(value: bool | int | float | str) -> bool | int | float | str:
    return float(f"{value:.15g}") if isinstance(value, float) else value


def _note(planner: Planner, tied: list[str], *, unsure: bool) -> str:
    space = planner.codec.space
    scale = ", on a log scale where a parameter has one" if any(axis.log for axis in space.axes) else ""
    if not space.constrained:
        sentences = [f"Every point within the ranges counts equally{scale}."]
    else:
        sentences = [
            f"Only points that meet the constraints count, all equally{scale}.",
            "Parameters that share a constraint vary together, so the main effect of one includes part of the "
            "others', and the main effects may add up to more than the whole.",
        ]
    if tied:
        names = ", ".join(tied[:8]) + (f" and {len(tied) - 8} more" if len(tied) > 8 else "")
        sentences.append(
            f"The constraints do not let {names} change alone, so for the total effect the other parameters give "
            "way by as little as they must."
        )
    if unsure:
        sentences.append("The predictions are unsure over much of the space, so these figures are rough.")
    return " ".join(sentences)
