"""A study's name and state, its answer, and what was not established."""

from simtell._answer import Answer
from simtell._format import capitalised, chance, count, number, shortened, study_name
from simtell_app.report.elements import Element, card, el, figure

_GOALS = {
    "minimize": "Minimise",
    "maximize": "Maximise",
    "pareto": "Trade-off",
    "metamodel": "Metamodel",
    "reconstruct": "Reconstruct",
    "integrate": "Integrate",
    "design": "Run a design",
}
_STATES = {
    "running": ("Running", ""),
    "paused": ("Paused", ".warn"),
    "failed": ("Failed", ".bad"),
    "finished": ("Finished", ".good"),
    "tolerance_met": ("Tolerance met", ".good"),
    "budget_spent": ("Budget spent", ".good"),
    "infeasible": ("Limits cannot be met", ".bad"),
}
_SCOPES = {"all": "all points weighed", "regions": "searched regions only", "sampled": "sampled points only"}


def _fell_short(answer: Answer) -> bool:
    aims = [answer.goal, *answer.objectives]
    wanted_more = answer.closest is not None or any(aim.get("tolerance") for aim in aims)
    return answer.study["stop_reason"] == "budget_spent" and wanted_more


def _state(answer: Answer) -> Element:
    text, tone = _STATES.get(answer.study["stop_reason"]) or _STATES[answer.study["status"]]
    return el("span.badge.warn", "Out of budget") if _fell_short(answer) else el(f"span.badge{tone}", text)


def _aim(answer: Answer) -> str:
    kind = answer.goal["kind"]
    return (
        f"{_GOALS[kind]} {answer.main_output}".strip() if kind in ("minimize", "maximize") else _GOALS[kind]
    )


def title(answer: Answer) -> Element:
    study = answer.study
    sizes = {"parameter": study["parameters"], "constraint": study["constraints"], "limit": answer.subject_to}
    facts = [_aim(answer), *(count(len(items), noun) for noun, items in sizes.items() if items)]
    return el("div.row", el("h1", study_name(study)), _state(answer), el("span.muted", " · ".join(facts)))


def listed(answer: Answer) -> dict[str, object]:
    """A study's row in the list of all."""
    study, probability = answer.study, answer.probability
    return {
        **{field: study[field] for field in ("id", "status", "replications_used", "updated_at")},
        "name": study_name(study),
        "state": _state(answer),
        "aim": _aim(answer),
        "answer": shortened(capitalised(answer.brief or "–"), 110),
        "assurance": "–" if probability is None else chance(probability),
    }


def _findings(answer: Answer) -> list[Element]:
    study, best, figures = answer.study, answer.best, []
    if best:
        value = answer.quantity(None, best["mean"], best["std_error"])
        figures.append(
            figure(f"Expected {answer.name()}", value, f"{count(best['replications'], 'replication')} there")
        )
        if comparison := study["comparison"]:
            change = answer.quantity(None, comparison["mean"], comparison["std_error"])
            figures.append(figure("Against the baseline", change, "the best minus the baseline"))
    if (probability := answer.probability) is not None and (best or answer.front):
        figures.append(
            figure("Assurance", chance(probability), _SCOPES[study["assurance"]["scope"]], probability)
        )
    if answer.estimate:
        figures.append(figure(capitalised(answer.estimate_name), answer.estimate, "95% interval"))
    if answer.typical_error:
        figures.append(figure("Prediction error", answer.typical_error, "root mean square"))
    return figures


def _effort(answer: Answer) -> list[Element]:
    study, noun = answer.study, answer.budget_noun
    budget, used, trials = study["budget"], study["budget_used"], study["trial_counts"]
    return [
        figure("Spent", number(used), f"{noun}s, with no budget")
        if budget is None
        else figure("Budget spent", number(used), f"of {count(budget, noun)}", min(used / budget, 1)),
        figure(
            "Points simulated",
            number(study["points_simulated"]),
            f"{count(study['replications_used'], answer.run_noun)} told",
        ),
        figure(
            "Trials done",
            number(trials["done"]),
            f"{trials['running']:,} running, {trials['failed']:,} failed",
        ),
    ]


def answer_card(answer: Answer) -> Element:
    study = answer.study
    lead, subject = answer.headline_parts
    state = study["status"] == "paused" and "Paused: no trials are handed out, but results still count."
    if _fell_short(answer):
        state = "The budget ran out first; with more, the study goes on."
    return el(
        "section.card",
        el("h2.headline" + (".long" if len(answer.headline) > 120 else ""), lead, el("strong", subject)),
        el("p", " ".join(answer.sentences), state and [" ", el("span.muted", state)]),
        [el(f"p.notice.{'bad' if text == study['error'] else 'warn'}", text) for text in study["warnings"]],
        el("dl.figures", _findings(answer), _effort(answer)),
        aria_label="Answer",
    )


def caveats(answer: Answer) -> Element:
    general = "Every figure is about the simulator. Whether the simulator is true to the real system was not tested."
    said = [*answer.caveats, general]
    if answer.aims_at_confidence:
        said.append("The assurance is a model's. A narrow optimum that leaves no trace nearby can escape it.")
    return card("What was not established", el("ul", [el("li", sentence) for sentence in said]))
