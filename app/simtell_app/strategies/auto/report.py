"""What `auto` tells the user about its model and its limits."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from simtell_app.numerics.spectral.lattice import Lattice
from simtell_app.numerics.spectral.likelihood import Fit
from simtell_app.strategies.dataset import Dataset


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")


def describe(fit: Fit, lattice: Lattice, names: Sequence[str]) -> dict[str, Any]:
    """Standard deviations are in the output's units near the best value, and ranges in levels."""
    field, warp = fit.field, fit.warp
    varying = [names[index] for index in lattice.varying]

    def std(variance: float) -> float:
        return _rounded(math.sqrt(variance) * warp.scale)

    return {
        "method": "auto",
        "engine": "spectral",
        "mean": float(warp.backward(np.zeros(()))),
        "order": round(field.joint.order),
        "std": std(field.joint.variance),
        "ranges": dict(zip(varying, map(_rounded, field.joint.ranges), strict=True)),
        "main_effect_std": {
            name: std(layer.variance) for name, layer in zip(varying, field.margins, strict=False)
        },
        "nugget_std": std(field.nugget),
        "logarithmic_beyond": _rounded(warp.softness),
    }


def failure_warnings(data: Dataset) -> list[str]:
    """The service names the points, and gives the simulator's message."""
    note = "The assurance covers neither the points that kept failing nor untried points that lie among them."
    return [note] if data.avoided else []


def precision_warning(finest: float) -> str:
    return (
        f"The tolerance is too small beside the spread of the outputs to be told from rounding, so {finest:.2g} "
        "stands in for it. Narrow the parameters' ranges to resolve less."
    )


def budget_warning(
    tolerance: float | None, confidence: float, probability: float | None, established: float, audited: bool
) -> str:
    """What a study that ran out of budget did and did not establish."""
    known = (
        f"At confidence {confidence:g}, the model alone rules out any point better than the best by more than "
        f"{established:.3g}."
    )
    if not audited:
        known += " It has not passed an audit, so it may have missed a narrow optimum."
    if tolerance is None:
        return f"The budget is spent. {known}"
    lacking = f"the tolerance of {tolerance:g} was established"
    if established <= tolerance:
        lacking = "the checks that back a stop were done, which keeps the assurance down"
    return f"The budget ended before {lacking} (probability {probability:.2f}). {known} Raise the budget to go on."
