"""A study's state in words."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from app.cli.terminal import table

if TYPE_CHECKING:
    from simtell import StudyState

_STOP_REASONS = {
    "tolerance_met": "the tolerance is met",
    "budget_spent": "the budget is spent",
    "complete": "nothing is left to run",
}
_SCOPES = {"all": "no point", "regions": "no point of the regions weighed", "sampled": "no point weighed"}


def number(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def point_text(point: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {number(value)}" for name, value in point.items())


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


def answer(state: StudyState) -> str:
    if state.best is not None:
        return f"{with_error(state.best.mean, state.best.std_error)} at {point_text(state.best.point)}"
    return "" if state.estimate is None else with_error(state.estimate.value, state.estimate.std)


def progress_line(state: StudyState) -> str:
    parts = [f"{state.replications_used:,} replications"]
    if state.budget is not None:
        parts.append(f"{state.budget_used / state.budget:.0%} of the budget")
    if state.trial_counts.failed:
        parts.append(f"{state.trial_counts.failed:,} failed")
    if state.assurance is not None and state.assurance.probability is not None:
        parts.append(f"{_percent(state.assurance.probability)} sure")
    if answer(state):
        parts.append(f"{'best' if state.best else 'estimate'} {answer(state)}")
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
        rows.append(("Estimate", f"{with_error(state.estimate.value, state.estimate.std)} (standard error)"))
    if (assurance := state.assurance) is not None and assurance.probability is not None:
        claim = f"{_SCOPES.get(assurance.scope, 'no point weighed')} is better by more than"
        rows.append(
            ("Assurance", f"{_percent(assurance.probability)} that {claim} {number(state.goal['tolerance'])}")
        )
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
