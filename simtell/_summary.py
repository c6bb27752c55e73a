"""A study's state as a few lines of text, given the JSON of `GET /v1/studies/{study}`."""

from simtell._answer import Answer, Json
from simtell._format import chance, count, number
from simtell._text import plain

_STOP_REASONS = {
    "tolerance_met": "the tolerance is met",
    "budget_spent": "the budget is spent",
    "complete": "nothing is left to run",
    "infeasible": "the limits cannot be met",
}


def status_text(study: Json) -> str:
    reason = _STOP_REASONS.get(study["stop_reason"] or "")
    return study["status"] if reason is None else f"{study['status']}, because {reason}"


def warnings_of(study: Json) -> list[str]:
    late = [] if study["up_to_date"] else ["The latest results are not in this answer yet."]
    return [*study["warnings"], *late]


def summary(study: Json) -> str:
    answer = Answer(study)
    lines = [f"{answer.headline}.", *answer.finding, *answer.limits]
    lines += filter(None, [answer.binding, answer.gain, *answer.confirmation, answer.assurance])
    effort = (
        f"{count(study['replications_used'], answer.run_noun)} at {count(study['points_simulated'], 'point')}"
    )
    if failed := study["trial_counts"]["failed"]:
        effort += f", and {count(failed, 'failed trial')}"
    verb = "is" if study["status"] in ("running", "paused") else "has"
    lines.append(f"The study {verb} {status_text(study)}. It has {effort}.")
    lines += filter(None, [study["error"]])
    lines += [f"Warning: {warning}" for warning in warnings_of(study)]
    return "\n".join(map(plain, lines))


def progress_line(study: Json) -> str:
    answer = Answer(study)
    parts = [count(study["replications_used"], answer.run_noun)]
    if study["status"] == "paused":
        parts.insert(0, "paused")
    if study["budget"] is not None:
        parts.append(f"{study['budget_used'] / study['budget']:.0%} of the budget")
    if failed := study["trial_counts"]["failed"]:
        parts.append(f"{number(failed)} failed")
    if (answer.best or answer.front) and (answer.probability or 0) >= 0.01:
        parts.append(f"{chance(answer.probability or 0)} sure")
    return plain(" | ".join(filter(None, [*parts, answer.brief])))
