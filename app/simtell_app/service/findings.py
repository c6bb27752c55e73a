"""A method's verdict in the user's terms, and the chart of its progress."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from operator import attrgetter
from typing import Any

import numpy as np
from sqlalchemy import Connection

from simtell_app.schemas import studies as shown
from simtell_app.schemas.definition import UNNAMED
from simtell_app.schemas.goals import OptimizeGoal
from simtell_app.service.definitions import terms_of
from simtell_app.service.failures import failure_warnings
from simtell_app.store.database import upsert
from simtell_app.store.study_rows import StudyRow
from simtell_app.store.tables import progress
from simtell_app.strategies.base import Contender, Estimate, Verdict
from simtell_app.strategies.dataset import Codes
from simtell_app.strategies.planner import Planner

# The chart gets a point each time the replications have grown by this factor.
_CHART_GROWTH = 1.02


def _plain(value: Any) -> Any:
    """JSON's own types, with null for a number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _shown(estimate: Estimate) -> dict[str, Any]:
    return {"mean": estimate.value, "std_error": estimate.std}


def _named(estimates: Mapping[str, Estimate]) -> dict[str, Any]:
    return {name: _shown(estimate) for name, estimate in estimates.items() if name != UNNAMED}


def _averages(point: Codes, planner: Planner) -> dict[str, Estimate]:
    """Each output's plain average at the point. Its error comes from the outputs there, or else from all points."""
    averages = {}
    for name, data in planner.outputs.items():
        if (row := data.row_of.get(point)) is not None:
            rows = slice(row, row + 1) if data.n[row] > 1 else slice(None)
            degrees = (data.n[rows] - 1).sum()
            variance = data.squares[rows].sum() / degrees if degrees else data.mean.var()
            exact = planner.definition.deterministic
            averages[name] = Estimate(data.mean[row], 0.0 if exact else math.sqrt(variance / data.n[row]))
    return averages


def findings_from(verdict: Verdict, planner: Planner) -> shown.Findings:
    def present(contender: Contender) -> dict[str, Any]:
        row = planner.data.row_of.get(contender.point)
        return {
            "point": planner.codec.decode(contender.point),
            "mean": contender.mean,
            "std_error": contender.std_error,
            "replications": 0 if row is None else int(planner.data.n[row]),
            "sample_mean": None if row is None else planner.sign * planner.data.mean[row],
            "outputs": _named(_averages(contender.point, planner) | dict(contender.outputs)),
            "feasible_probability": contender.feasible_probability,
        }

    difference = verdict.comparison.get(planner.definition.main_output)
    findings = {
        "best": verdict.best and present(verdict.best),
        "alternatives": [present(contender) for contender in verdict.alternatives],
        "closest": verdict.closest and present(verdict.closest),
        "front": [present(contender) for contender in sorted(verdict.front, key=attrgetter("mean"))],
        "binding": verdict.binding,
        "comparison": difference and _shown(difference) | {"outputs": _named(verdict.comparison)},
        "assurance": verdict.assurance and asdict(verdict.assurance),
        "estimate": verdict.estimate and asdict(verdict.estimate),
        "model": verdict.model,
        "warnings": verdict.warnings,
    }
    return shown.Findings.model_validate(_plain(findings))


def service_warnings(connection: Connection, study: StudyRow, findings: shown.Findings) -> list[str]:
    """What the method cannot know to say."""
    warnings = failure_warnings(connection, study)
    goal = terms_of(study.definition).definition.goal
    probability = findings.assurance.probability if findings.assurance else None
    promised = isinstance(goal, OptimizeGoal) and goal.method == "auto" and goal.model is None
    confidence = goal.confidence if isinstance(goal, OptimizeGoal) and promised else 0.0
    if study.stop_reason == "tolerance_met" and probability is not None and probability < confidence:
        warnings.append(
            f"Results told after the stop lowered the probability to {probability:.3f}. "
            'PATCH the study with {"status": "running"} to go on.'
        )
    return warnings


def chart(connection: Connection, study: StudyRow, findings: shown.Findings, replications: int) -> None:
    if findings.best is not None:
        value, std = findings.best.mean, findings.best.std_error
    elif findings.estimate is not None:
        value, std = findings.estimate.value, findings.estimate.std
    else:
        return
    if not study.ended and replications < _CHART_GROWTH * study.replications_charted:
        return
    study.replications_charted = replications
    answer = {
        "value": value,
        "std": std,
        "probability": findings.assurance and findings.assurance.probability,
    }
    statement = upsert(connection, progress).values(
        study=study.number, replications_used=replications, **answer
    )
    connection.execute(
        statement.on_conflict_do_update(index_elements=["study", "replications_used"], set_=answer)
    )
