"""A method's verdict in the user's terms, and the chart of its progress."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from operator import attrgetter
from typing import Any

import numpy as np
from sqlalchemy import Connection, bindparam

from simtell_app.schemas import studies as shown
from simtell_app.schemas.definition import UNNAMED, StudyDefinition
from simtell_app.schemas.goals import SearchGoal
from simtell_app.service.definitions import terms_of
from simtell_app.service.failures import failure_warnings
from simtell_app.store.prepared import Prepared
from simtell_app.store.study_rows import StudyRow
from simtell_app.store.tables import progress
from simtell_app.strategies import averages
from simtell_app.strategies.base import Confirmation, Contender, Estimate, Verdict
from simtell_app.strategies.dataset import Codes
from simtell_app.strategies.planner import Planner

# The chart gets a point each time the replications have grown by this factor.
_CHART_GROWTH = 1.02
_CHART = Prepared(progress.insert().inline())
_RECHART = Prepared(
    progress.update().where(
        progress.c.study == bindparam("of"), progress.c.replications_used == bindparam("at")
    )
)


def _plain(value: Any) -> Any:
    """JSON's own types, with null for a number that is not finite."""
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def _shown(estimate: Estimate) -> dict[str, Any]:
    return {"mean": estimate.value, "std_error": estimate.std}


def _named(estimates: Mapping[str, Estimate]) -> dict[str, Any]:
    return {name: _shown(estimate) for name, estimate in estimates.items() if name != UNNAMED}


def _averages(point: Codes, planner: Planner) -> dict[str, Estimate]:
    if planner.definition.outputs is None:
        return {}
    exact = planner.definition.deterministic
    found = {name: averages.average_at(data, point, exact=exact) for name, data in planner.outputs.items()}
    return {name: estimate for name, estimate in found.items() if estimate}


def _comparison(verdict: Verdict, planner: Planner) -> dict[str, Any] | None:
    """By the model where the method has one for the output, and checked against the plain averages."""
    baseline, exact = planner.codec.baseline, planner.definition.deterministic
    if verdict.best is None or baseline is None:
        return None
    found = {
        name: averages.checked(
            verdict.comparison.get(name), averages.difference(data, verdict.best.point, baseline, exact=exact)
        )
        for name, data in planner.outputs.items()
    }
    return _of_outputs({name: estimate for name, estimate in found.items() if estimate}, planner)


def _confirmation(confirmation: Confirmation | None, planner: Planner) -> dict[str, Any] | None:
    if confirmation is None or not (plain := _of_outputs(confirmation.outputs, planner)):
        return None
    difference = confirmation.difference and _shown(confirmation.difference)
    return plain | {"replications": confirmation.replications, "difference": difference}


def _of_outputs(estimates: Mapping[str, Estimate], planner: Planner) -> dict[str, Any] | None:
    main = estimates.get(planner.definition.main_output)
    return None if main is None else _shown(main) | {"outputs": _named(estimates)}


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

    findings = {
        "best": verdict.best and present(verdict.best),
        "alternatives": [present(contender) for contender in verdict.alternatives],
        "closest": verdict.closest and present(verdict.closest),
        "front": [present(contender) for contender in sorted(verdict.front, key=attrgetter("mean"))],
        "binding": verdict.binding,
        "comparison": _comparison(verdict, planner),
        "confirmation": _confirmation(verdict.confirmation, planner),
        "assurance": verdict.assurance and asdict(verdict.assurance),
        "estimate": verdict.estimate and asdict(verdict.estimate),
        "model": verdict.model,
        "warnings": verdict.warnings,
    }
    return shown.Findings.model_validate(_plain(findings))


def _lost_claim(study: StudyRow, definition: StudyDefinition, findings: shown.Findings) -> str | None:
    """How the findings now fall short of the stop. The published GMIA stops without a probability."""
    goal, has_answer = definition.goal, bool(findings.best or findings.front)
    if not isinstance(goal, SearchGoal) or definition.needs_lattice:
        return None
    if study.stop_reason == "infeasible" and has_answer:
        return "show a point that meets the limits"
    if study.stop_reason == "tolerance_met" and not has_answer:
        return "leave no point that is shown to meet the limits" if goal.subject_to else None
    probability = findings.assurance.probability if findings.assurance else None
    if probability is not None and probability < goal.confidence:
        return f"lowered the probability to {probability:.3f}"
    return None


def service_warnings(connection: Connection, study: StudyRow, findings: shown.Findings) -> list[str]:
    """What the method cannot know to say."""
    warnings = failure_warnings(connection, study)
    definition = terms_of(study.definition).definition
    if study.stop_reason in ("tolerance_met", "infeasible") and (
        doubt := _lost_claim(study, definition, findings)
    ):
        warnings.append(
            f'Results told after the stop {doubt}. PATCH the study with {{"status": "running"}} to go on.'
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
    if not _RECHART.run(connection, {"of": study.number, "at": replications, **answer}):
        _CHART.run(connection, {"study": study.number, "replications_used": replications, **answer})
