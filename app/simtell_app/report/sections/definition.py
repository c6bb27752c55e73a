"""What was asked for."""

from simtell._answer import Answer, Json
from simtell._format import capitalised, level, listing, number, percent, point_text, shortened
from simtell_app.report.elements import Column, Element, card, el, table

_TYPES = {
    "int": "whole number",
    "float": "real number",
    "bool": "yes or no",
    "ordinal": "ordered list",
    "categorical": "category",
}


def _values(parameter: Json) -> str:
    if parameter["type"] == "bool":
        return "false, true"
    if values := parameter.get("values"):
        return shortened(", ".join(map(level, values)), 300)
    low, high, step, levels = (parameter.get(field) for field in ("low", "high", "step", "levels"))
    if low == high:
        return level(low)
    details = [
        f"{level(low)} to {level(high)}" if high is not None else f"from {level(low)}",
        step and (step != 1 or parameter["type"] == "float") and f"step {level(step)}",
        levels and f"{levels:,} levels",
        parameter.get("continuous") and "any value",
        parameter.get("log") and "log scale",
    ]
    return ", ".join(filter(None, details))


def _inequality(constraint: Json) -> str:
    if expression := constraint.get("expression"):
        return expression
    terms = [
        f"{'−' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{level(abs(weight))} × '}{name}"
        for name, weight in constraint["terms"].items()
    ]
    total, low, high = " ".join(terms).removeprefix("+ "), constraint["min"], constraint["max"]
    if low == high:
        return f"{total} = {level(high)}"
    return " ≤ ".join(level(part) for part in (low, total, high) if part is not None)


def _goal(answer: Answer) -> str:
    def within(aim: Json) -> str:
        return f" (tolerance {answer.amount(aim['output'], aim['tolerance'])})" if aim["tolerance"] else ""

    verbs = {"minimize": "minimise", "maximize": "maximise"}
    aims = [
        f"{verbs[aim['direction']]} {answer.name(aim['output'])}{within(aim)}" for aim in answer.objectives
    ]
    limits = [f"{limit['output']} {answer.bounds(limit)}{within(limit)}" for limit in answer.subject_to]
    confidence = (
        f", at {percent(answer.goal['confidence'])} confidence" if answer.objectives[0]["tolerance"] else ""
    )
    return capitalised(f"{listing(aims)}{', with ' if limits else ''}{listing(limits)}{confidence}.")


def _settings(answer: Answer) -> dict[str, object]:
    study, goal = answer.study, answer.goal
    batch = number(study["replications"])
    if study["max_replications"]:
        batch += f" to {number(study['max_replications'])}, as the method sees fit"
    return {
        "Goal": answer.objectives and _goal(answer),
        "Baseline": study["baseline"] and point_text(study["baseline"]),
        "Outputs": answer.main_output and ", ".join(map(answer.label, answer.units)),
        "Method": goal.get("method"),
        "Replications a trial": answer.run_noun == "replication" and batch,
        "Noise": study["deterministic"] and "none",
        "Seeds": goal.get("common_random_numbers") and "shared between points",
        "The study's seed": str(study["seed"]),
    }


def definition(answer: Answer) -> Element:
    study = answer.study
    columns: list[Column[Json]] = [
        ("Parameter", ".prose", lambda parameter: parameter["name"]),
        ("Type", ".brief.wide-only", lambda parameter: _TYPES[parameter["type"]]),
        ("Values", ".prose", _values),
    ]
    return card(
        "Definition",
        el(
            "dl.facts", [[el("dt", name), el("dd", text)] for name, text in _settings(answer).items() if text]
        ),
        table("Parameters", columns, study["parameters"]),
        study["constraints"]
        and table("Constraints", [("Constraint", ".prose", _inequality)], study["constraints"]),
    )
