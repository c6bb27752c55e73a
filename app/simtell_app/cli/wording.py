"""Replies as tables for a terminal. The sentences and the numbers' formats are those of the client."""

from collections.abc import Mapping, Sequence
from typing import Any

from simtell import Contender, Effects, ImportReply, OutputPrediction, Prediction, ResultRecord, StudyState
from simtell._answer import UNNAMED, Answer
from simtell._format import chance, count, level, number, point_text, resolved, rival_text, with_error
from simtell._summary import status_text, warnings_of
from simtell_app.cli.terminal import table

Rows = list[tuple[str, str]]

_ERROR_CHARACTERS = 60


def _contender_rows(answer: Answer, label: str, contender: Contender) -> Rows:
    value = answer.quantity(None, contender.mean, contender.std_error)
    name = f"{answer.main_output} " if answer.main_output else ""
    interval = "95% interval; " if "±" in value else ""
    rows = [
        (label, point_text(contender.point)),
        ("Value", f"{name}{value} ({interval}{count(contender.replications, 'replication')} here)"),
    ]
    limited = {answer.main_output, *(limit["output"] for limit in answer.subject_to)}
    return rows + [
        ("Output", f"{name} {answer.quantity(name, estimate.mean, estimate.std_error)}")
        for name, estimate in contender.outputs.items()
        if name not in limited
    ]


def findings(state: StudyState) -> Rows:
    """Labels and their texts."""
    answer, rows = Answer(study := state.model_dump()), []
    if state.best is not None:
        rows += _contender_rows(answer, "Best", state.best)
    elif state.front:
        rows += [("Trade-off", sentence) for sentence in [f"{answer.headline}.", *answer.finding]]
    elif state.closest is not None:
        rows += [("Answer", f"{answer.headline}."), *_contender_rows(answer, "Closest", state.closest)]
    rows += [("Limit", sentence) for sentence in [*answer.limits, answer.binding] if sentence]
    if answer.gain:
        rows.append(("Baseline", answer.gain))
    rows += [("Confirmed", sentence) for sentence in answer.confirmation]
    if answer.estimate:
        name = answer.estimate_name
        rows.append(
            ("Average" if "average" in name else name.capitalize(), f"{answer.estimate} (95% interval)")
        )
    if answer.typical_error:
        rows.append(("Predictions", f"typically off by {answer.typical_error} (root mean square)"))
    if design := state.model.get("design"):
        rows.append(
            ("Design", f"results at {design['points_told']:,} of its {count(design['points'], 'point')}")
        )
    if answer.assurance:
        is_partial = state.assurance is not None and state.assurance.scope != "all"
        caveat = " Not every point was weighed, so a better one may lie elsewhere." if is_partial else ""
        rows.append(("Assurance", answer.assurance + caveat))
    rows.append(("Effort", answer.effort))
    counts = state.trial_counts
    if counts.running or counts.failed:
        rows.append(("Trials", f"{counts.done:,} done, {counts.running:,} running, {counts.failed:,} failed"))
    return rows + [("Warning", warning) for warning in warnings_of(study)]


def status(state: StudyState) -> str:
    return status_text(state.model_dump())


def report(state: StudyState) -> list[str]:
    heading = f"{state.name or state.id} ({state.goal['kind']})"
    lines = table([("Study", heading), ("Status", status(state)), *findings(state)])
    return [*lines, "", *_contenders(state, "POINT", state.front)] if state.front else lines


def alternatives(state: StudyState) -> list[str]:
    return ["", *_contenders(state, "ALTERNATIVE", state.alternatives)] if state.alternatives else []


def _heading(answer: Answer, output: str, otherwise: str) -> str:
    unit = answer.unit(output)
    return (output or otherwise) + (f" ({unit})" if unit else "")


def _contenders(state: StudyState, heading: str, contenders: Sequence[Contender]) -> list[str]:
    answer = Answer(state.model_dump())
    outputs = list(dict.fromkeys(aim["output"] for aim in [*answer.objectives, *answer.subject_to]))
    header = [heading, *(_heading(answer, output, "VALUE") for output in outputs), "REPLICATIONS"]
    rows = [[*header, "MEETS LIMITS"] if answer.subject_to else header]
    for each in contenders:
        estimates = [answer.estimate_of(each.model_dump(), output) for output in outputs]
        rows.append(
            [
                rival_text(each.point, state.best.point if state.best else {}),
                *(with_error(*estimate) if estimate else "" for estimate in estimates),
                number(each.replications),
                *([chance(each.feasible_probability or 0)] if answer.subject_to else []),
            ]
        )
    return table(rows)


def study_list(studies: Sequence[StudyState]) -> list[str]:
    rows = [
        (
            each.name or each.id,
            each.goal["kind"],
            each.status,
            number(each.replications_used),
            Answer(each.model_dump()).brief,
        )
        for each in studies
    ]
    return (
        table([("STUDY", "GOAL", "STATUS", "REPLICATIONS", "ANSWER"), *rows]) if rows else ["No studies yet."]
    )


def _predicted(prediction: OutputPrediction | None) -> str:
    """A skewed interval cannot be written with ±."""
    if prediction is None:
        return ""
    mean, low, high = prediction.mean, prediction.low, prediction.high
    if low is None or high is None or abs(high + low - 2 * mean) <= 0.05 * (high - low):
        return with_error(mean, prediction.std)
    return "{} ({} to {})".format(*(resolved(value, (high - low) / 2) for value in (mean, low, high)))


def predictions(state: StudyState, predicted: Sequence[Prediction], output: str | None) -> list[str]:
    answer = Answer(state.model_dump())
    first = output or answer.main_output
    others = [] if output else [name for name in predicted[0].outputs if name != first]
    header = [*predicted[0].point, *(_heading(answer, name, "mean") for name in [first, *others])]
    rows = [
        [*map(level, each.point.values()), *map(_predicted, [each, *map(each.outputs.get, others)])]
        for each in predicted
    ]
    return [*table([header, *rows]), "", "The intervals hold the mean with a chance of 95%."]


def effects(found: Effects) -> list[str]:
    ranked = sorted(found, key=lambda effect: -effect.total)
    rows = [(each.parameter, f"{each.main:z.0%}", f"{each.total:z.0%}") for each in ranked]
    note = "These are shares of the variance of the predicted mean (Sobol' indices)."
    return [*table([("PARAMETER", "ALONE", "WITH INTERACTIONS"), *rows]), "", note, found.note]


def _remarks(withdrawn: bool, error: str | None) -> str:
    failure = "" if error is None else f"failed: {error[:_ERROR_CHARACTERS]}"
    return "; ".join(filter(None, ["withdrawn" if withdrawn else "", failure]))


def results(state: StudyState, records: Sequence[ResultRecord]) -> list[str]:
    answer = Answer(state.model_dump())
    rows = [
        [
            "NUMBER",
            "FROM",
            "POINT",
            "REPLICATIONS",
            *(_heading(answer, name, "MEAN") for name in answer.units),
            "",
        ]
    ]
    for each in records:
        means = {UNNAMED: each.mean} | {name: told.mean for name, told in each.named_outputs.items()}
        source = (
            f"trial {each.trial}" if each.trial else f"import {each.import_id}" if each.import_id else "tell"
        )
        rows.append(
            [
                str(each.number),
                source,
                point_text(each.point),
                number(each.n or 0),
                *(number(means.get(name), 6) for name in answer.units),
                _remarks(each.withdrawn, each.error),
            ]
        )
    return table(rows) if records else ["No results."]


def _reading(reading: Mapping[str, Any]) -> list[str]:
    columns = [
        (f"#{each['number']}", each["heading"], each["name"] or "(ignored)") for each in reading["columns"]
    ]
    names = list(dict.fromkeys(name for row in reading["preview"] for name in row["values"]))
    rows = [
        [
            row["row"],
            point_text(row["point"]),
            *(level(row["values"].get(name, "")) for name in names),
            _remarks(row["withdrawn"], row["error"]),
        ]
        for row in reading["preview"]
    ]
    return [
        *table([("COLUMN", "HEADING", "READ AS"), *columns]),
        "",
        *table([["ROW", "POINT", *names, ""], *rows]),
        "",
    ]


def imported(reply: ImportReply) -> list[str]:
    """A dry run also shows how the columns and the first rows are read."""
    remarks = {
        "Failed runs among them: {:,}.": reply.failed,
        "Withdrawn results among them: {:,}.": reply.withdrawn,
        "The study had {:,} already; --force counts them again.": reply.duplicates,
        "Rows outside the space: {:,}.": reply.outside,
        "Rows skipped: {:,}.": reply.skipped,
        "Rows left out as a footer: {:,}.": reply.footer_rows,
        "Columns ignored: {}.": ", ".join(reply.ignored_columns),
        "`simtell withdraw` with --import {} takes it back.": reply.import_id,
    }
    lines = _reading(reply.reading) if reply.dry_run and reply.reading else []
    verb = "Nothing was stored. Rows that would be" if reply.dry_run else "Rows"
    lines.append(f"{verb} imported: {reply.accepted:,}.")
    return lines + [text.format(value) for text, value in remarks.items() if value]
