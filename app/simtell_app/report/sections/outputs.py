"""The outputs at one point: beside their limits, against the baseline, and on fresh replications."""

from typing import Any

from simtell._answer import Answer, Json
from simtell._format import chance, count, half_width, level, listing, percent
from simtell_app.report.charts import padded
from simtell_app.report.elements import Column, Element, card, el, note, span_bar, table


def shown_at(answer: Answer, holder: Json, output: str, replications: int | None = None) -> str:
    estimate = answer.estimate_of(holder, output)
    return answer.quantity(output, *estimate, replications) if estimate else "–"


def interval_of(mean: float, std_error: float) -> tuple[float, float]:
    return mean - half_width(std_error), mean + half_width(std_error)


def meets(limit: Json, value: float) -> bool:
    low, high = limit.get("min"), limit.get("max")
    return (low is None or value >= low) and (high is None or value <= high)


def bounds_of(limit: Json) -> list[float]:
    return [limit[end] for end in ("min", "max") if limit.get(end) is not None]


def _verdict(limit: Json, estimate: tuple[float, float] | None) -> Element:
    if estimate is None:
        return el("span.badge.warn", "Unknown")
    if all(meets(limit, end) for end in interval_of(*estimate)):
        return el("span.badge.good", "Met")
    if meets(limit, estimate[0]):
        return el("span.badge.warn", "Likely met")
    low, high = interval_of(*estimate)
    is_close = any(low <= bound <= high for bound in bounds_of(limit))
    return el("span.badge.warn", "Likely broken") if is_close else el("span.badge.bad", "Broken")


def _beside_limit(limit: Json, estimate: tuple[float, float] | None) -> Element | None:
    if estimate is None:
        return None
    ends = interval_of(*estimate)
    domain = padded([*ends, *bounds_of(limit)], 0.25)
    allowed = (
        domain[0] if limit.get("min") is None else limit["min"],
        domain[1] if limit.get("max") is None else limit["max"],
    )
    bars = [span_bar(".allowed", allowed, domain), span_bar("", ends, domain)]
    return el("div.interval", bars, aria_hidden="true")


def limits(answer: Answer, contender: Json | None) -> Element | None:
    """Each limit beside the interval at `contender`, and the outputs that have no limit."""
    if contender is None or (len(answer.units) < 2 and not answer.subject_to):
        return None
    place = "best point" if answer.best else "picked point" if answer.front else "nearest miss"

    def estimate(limit: Json) -> tuple[float, float] | None:
        return answer.estimate_of(contender, limit["output"])

    def verdict(limit: Json) -> Any:
        binds = not answer.closest and limit["output"] in answer.study["binding"]
        return el("div.row", _verdict(limit, estimate(limit)), binds and el("span.badge", "Binds"))

    of_limits: list[Column[Json]] = [
        ("Limit", ".prose", lambda limit: f"{limit['output']} {answer.bounds(limit)}"),
        (f"At the {place}", ".number", lambda limit: shown_at(answer, contender, limit["output"])),
        (
            "95% interval, and what is allowed",
            ".wide-only",
            lambda limit: _beside_limit(limit, estimate(limit)),
        ),
        ("Verdict", "", verdict),
    ]
    of_others: list[Column[str]] = [
        ("Output", ".prose", str),
        (f"At the {place}", ".number", lambda name: shown_at(answer, contender, name)),
    ]
    others = [name for name in answer.units if all(limit["output"] != name for limit in answer.subject_to)]
    probability = contender["feasible_probability"]
    return card(
        "Limits" if answer.subject_to else "Outputs",
        answer.subject_to and table("Limits", of_limits, answer.subject_to),
        probability is not None
        and note(f"The chance that the {place} meets every limit is {chance(probability)}."),
        others and others != [answer.main_output] and table("Outputs", of_others, others),
    )


def comparison(answer: Answer) -> Element | None:
    best, baseline, difference = answer.best, answer.study["baseline"], answer.study["comparison"]
    if not (best and baseline and difference):
        return None

    def relative(output: str) -> str:
        at_best, change = answer.estimate_of(best, output), answer.estimate_of(difference, output)
        # A share of the baseline's value means little unless that value is well above its error.
        if not (at_best and change) or at_best[0] - change[0] <= 5 * half_width(change[1]):
            return "–"
        return ("+" if change[0] > 0 else "") + percent(change[0] / (at_best[0] - change[0]), 3)

    def signed(output: str) -> str:
        change = answer.estimate_of(difference, output)
        return ("+" if change and change[0] > 0 else "") + shown_at(answer, difference, output)

    of_outputs: list[Column[str]] = [
        ("Output", ".prose", answer.name),
        ("At the best point", ".number.wide-only", lambda output: shown_at(answer, best, output)),
        ("Best minus baseline", ".number", signed),
        ("Change", ".number", relative),
    ]
    changes = [
        f"{name} from {level(baseline[name])} to {level(value)}"
        for name, value in best["point"].items()
        if baseline[name] != value
    ]
    compared = [output for output in answer.units if answer.estimate_of(difference, output)]
    return card(
        "Against the baseline",
        el(
            "p",
            f"The best point changes {listing(changes)}." if changes else "The best point is the baseline.",
        ),
        changes and table("Against the baseline", of_outputs, compared),
    )


def confirmation(answer: Answer) -> Element | None:
    best, check = answer.best, answer.study["confirmation"]
    if not (best and check):
        return None
    runs = check["replications"]
    columns: list[Column[str]] = [
        ("Output", ".prose", answer.name),
        ("Fresh average", ".number", lambda output: shown_at(answer, check, output, runs)),
        ("The search's estimate", ".number.wide-only", lambda output: shown_at(answer, best, output)),
    ]
    difference = check["difference"]
    return card(
        "Confirmation",
        note(
            f"The best point was run for {count(runs, 'more replication')} on fresh seeds.",
            "These plain averages owe nothing to the model, or to the luck of being chosen.",
        ),
        table(
            "Confirmation", columns, [output for output in answer.units if answer.estimate_of(check, output)]
        ),
        difference
        and el(
            "p",
            f"On the same seeds, its {answer.name()} minus the baseline's is ",
            el("strong", shown_at(answer, difference, answer.main_output, runs)),
            ".",
        ),
    )
