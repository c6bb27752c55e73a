"""How the answer and its assurance have moved."""

from collections.abc import Sequence
from itertools import pairwise

from simtell._answer import Answer
from simtell._format import capitalised, chance, count, percent, with_error
from simtell_app.report.charts import BAND, FULL_WIDTH, GUIDE, LINE, Chart, Mark, Scale, padded
from simtell_app.report.elements import Element, card, el
from simtell_app.report.sections.outputs import interval_of
from simtell_app.schemas.studies import ProgressRecord

_HEIGHT = 230


def _value_chart(answer: Answer, rows: list[tuple[int, float, float]], along: Scale) -> Chart:
    # The first intervals can be vast. They are cut off, so that the later ones stay legible.
    later = rows[len(rows) // 5 if len(rows) >= 10 else 0 :]
    low, high = padded([row[1] for row in rows] + [end for row in later for end in interval_of(*row[1:])])
    band = [(x, *(min(max(end, low), high) for end in interval_of(value, std))) for x, value, std in rows]
    tips = [
        (x, value, f"{with_error(value, std)}\nafter {count(x, answer.run_noun)}") for x, value, std in rows
    ]
    subject = f"best {answer.label()}" if answer.objectives else answer.estimate_name
    return Chart(
        f"{capitalised(subject)}, with its 95% interval",
        along,
        Scale((low, high)),
        [Mark("band", band, BAND), Mark("line", [row[:2] for row in rows], LINE), Mark("tips_x", tips)],
        height=_HEIGHT,
    )


def _assurance_chart(answer: Answer, rows: list[tuple[int, float]], along: Scale) -> Chart:
    steps = [(x, 100 * before) for (start, before), (end, _) in pairwise(rows) for x in (start, end)]
    steps.append((rows[-1][0], 100 * rows[-1][1]))
    tips = [(x, 100 * value, f"{chance(value)}\nafter {count(x, answer.run_noun)}") for x, value in rows]
    caption, marks = "Assurance, in percent", [Mark("line", steps, LINE | {"stroke": "var(--good)"})]
    if answer.aims_at_confidence:
        aim = answer.goal["confidence"]
        caption += f"; {percent(aim)} is asked for"
        marks.append(Mark("segments", [(along.domain[0], 100 * aim, along.domain[1], 100 * aim)], GUIDE))
    return Chart(caption, along, Scale((0, 100)), [*marks, Mark("tips_x", tips)], height=_HEIGHT)


def progress(answer: Answer, records: Sequence[ProgressRecord]) -> Element | None:
    if len(records) < 2:
        return None
    along = Scale(
        (records[0].replications_used, records[-1].replications_used), f"{answer.run_noun}s", whole=True
    )
    values = [(row.replications_used, row.value, row.std or 0.0) for row in records if row.value is not None]
    assured = [(row.replications_used, row.probability) for row in records if row.probability is not None]
    charts = [_value_chart(answer, values, along)] if len(values) > 1 else []
    charts += [_assurance_chart(answer, assured, along)] if len(assured) > 1 else []
    if len(charts) == 1:
        charts[0].width = FULL_WIDTH
    return card("Progress", el("div.columns", charts)) if charts else None
