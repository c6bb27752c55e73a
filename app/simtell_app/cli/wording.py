"""A study's state in words."""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import islice
from typing import TYPE_CHECKING, Any

from simtell_app.cli.terminal import table

if TYPE_CHECKING:
    from simtell import StudyState

_STOP_REASONS = {
    "tolerance_met": "the tolerance is met",
    "budget_spent": "the budget is spent",
    "complete": "nothing is left to run",
}
_SCOPES = {"all": "no point", "regions": "no point of the regions weighed", "sampled": "no point weighed"}
_DESIGN_ESTIMATES = {"quadrature": "integral", "regression": "coefficient", None: "weighted sum"}
_PARAMETERS_IN_BRIEF = 4


def number(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def point_text(point: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {number(value)}" for name, value in point.items())


def _point_in_brief(point: Mapping[str, Any]) -> str:
    shown = dict(islice(point.items(), _PARAMETERS_IN_BRIEF))
    return point_text(shown) + (", ..." if len(shown) < len(point) else "")


def rival_text(point: Mapping[str, Any], best: Mapping[str, Any]) -> str:
    """Among many parameters, the few that differ would be lost."""
    if len(point) <= _PARAMETERS_IN_BRIEF:
        return point_text(point)
    changes = {name: value for name, value in point.items() if value != best[name]}
    return point_text(point) if changes == point else f"as the best, but {point_text(changes)}"


def with_error(value: float, error: float) -> str:
    """To two digits of the error."""
    if not error > 1e-12 * abs(value):
        return f"{value:.12g} ± {error:.2g}"
    decimals = 1 - math.floor(math.log10(error))
    if -6 <= decimals <= 8:
        return f"{value:.{max(decimals, 0)}f} ± {error:.{max(decimals, 0)}f}"
    digits = 1 + decimals + math.floor(math.log10(max(abs(value), error)))
    return f"{value:.{digits}g} ± {error:.2g}"


def _percent(probability: float) -> str:
    """Rounded down: 94.99% has not reached 95%, and nothing is certain."""
    return f"{min(math.floor(1000 * probability + 1e-9), 999) / 10:g}%"


def _estimate_name(state: StudyState) -> str:
    if state.goal["kind"] == "design":
        return _DESIGN_ESTIMATES[state.model.get("purpose")]
    return "integral" if state.goal["kind"] == "integrate" else "average"


def _typical_error(state: StudyState) -> float | None:
    """The root mean square of the predictions' standard deviations, if the method reports it."""
    criterion = state.model.get("criterion", {})
    return criterion["std"] if criterion.get("name") == "imse" else state.model.get("rms_error")


def answer(state: StudyState) -> str:
    """What the study's goal asks for, in brief."""
    best, estimate, error = state.best, state.estimate, _typical_error(state)
    if best is not None:
        return f"best {with_error(best.mean, best.std_error)} at {_point_in_brief(best.point)}"
    if error is not None and state.goal["kind"] != "integrate":
        return f"prediction error {error:.2g}"
    return "" if estimate is None else f"{_estimate_name(state)} {with_error(estimate.value, estimate.std)}"


def progress_line(state: StudyState) -> str:
    parts = [f"{state.replications_used:,} replications"]
    if state.budget is not None:
        parts.append(f"{state.budget_used / state.budget:.0%} of the budget")
    if state.trial_counts.failed:
        parts.append(f"{state.trial_counts.failed:,} failed")
    if state.assurance is not None and state.assurance.probability is not None:
        parts.append(f"{_percent(state.assurance.probability)} sure")
    if answer(state):
        parts.append(answer(state))
    if state.status == "paused":
        parts.insert(0, "paused")
    return " | ".join(parts)


def findings(state: StudyState) -> list[tuple[str, str]]:
    """Labels and their texts."""
    rows = []
    if (best := state.best) is not None:
        value = f"{with_error(best.mean, best.std_error)} (standard error; {best.replications:,} replications here)"
        rows += [("Best", point_text(best.point)), ("Value", value)]
    if state.estimate is not None:
        value = f"{with_error(state.estimate.value, state.estimate.std)} (standard error)"
        rows.append((_estimate_name(state).capitalize(), value))
    if (error := _typical_error(state)) is not None:
        rows.append(("Predictions", f"typically off by {error:.2g} (root mean square)"))
    if design := state.model.get("design"):
        rows.append(("Design", f"results at {design['points_told']:,} of its {design['points']:,} points"))
    if (assurance := state.assurance) is not None and assurance.probability is not None:
        # It may be a lower bound, so a low one does not mean that the answer is wrong.
        sure = _percent(assurance.probability) if assurance.probability >= 0.01 else "not established"
        claim = f"{_SCOPES.get(assurance.scope, 'no point weighed')} is better by more than"
        caveat = "" if assurance.scope == "all" else "; a better one may lie elsewhere"
        rows.append(("Assurance", f"{sure} that {claim} {number(state.goal['tolerance'])}{caveat}"))
    effort = f"{state.replications_used:,} replications at {state.points_simulated:,} points"
    if state.budget is not None:
        effort += f"; {state.budget_used:,.12g} of a budget of {state.budget:,.12g}"
    rows.append(("Effort", effort))
    counts = state.trial_counts
    if counts.running or counts.failed:
        rows.append(("Trials", f"{counts.done:,} done, {counts.running:,} running, {counts.failed:,} failed"))
    rows += [("Warning", warning) for warning in state.warnings]
    if not state.up_to_date:
        rows.append(("Warning", "The latest results are not weighed yet."))
    return rows


def status_text(state: StudyState) -> str:
    reason = _STOP_REASONS.get(state.stop_reason or "")
    return state.status if reason is None else f"{state.status}, because {reason}"


def report(state: StudyState) -> list[str]:
    heading = f"{state.name or state.id} ({state.goal['kind']})"
    return table([("Study", heading), ("Status", status_text(state)), *findings(state)])
