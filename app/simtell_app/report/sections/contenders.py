"""The best point beside its rivals, and the trade-off between objectives."""

import json
from itertools import combinations

from simtell._answer import Answer, Json
from simtell._format import capitalised, half_width, number, point_text, resolved, rival_text
from simtell_app.report.charts import ACCENT, BEST, ERROR_BAR, FULL_WIDTH, Chart, Mark, Scale, padded
from simtell_app.report.elements import Column, Element, card, el, key, note, span_bar, table
from simtell_app.report.sections.outputs import interval_of, shown_at


def _output_column(answer: Answer, output: str, style: str = ".number") -> Column[Json]:
    return answer.name(output), style, lambda row: shown_at(answer, row, output)


def alternatives(answer: Answer) -> Element | None:
    best, rivals = answer.best, answer.study["alternatives"]
    if not (best and rivals):
        return None
    sign = 1 if answer.goal["kind"] == "minimize" else -1
    rows = [best, *sorted(rivals, key=lambda rival: sign * rival["mean"])]
    domain = padded([end for row in rows for end in interval_of(row["mean"], row["std_error"])], 0.03)

    def place(row: Json) -> object:
        if row is best:
            return [point_text(row["point"]), " ", el("span.badge", "best")]
        return rival_text(row["point"], best["point"])

    def bar(row: Json) -> Element:
        ends = interval_of(row["mean"], row["std_error"])
        return el("div.interval", span_bar(".best" if row is best else "", ends, domain), aria_hidden="true")

    def behind(row: Json) -> str:
        return (
            "–"
            if row is best
            else resolved(sign * (row["mean"] - best["mean"]), half_width(row["std_error"]))
        )

    limited = list(dict.fromkeys(limit["output"] for limit in answer.subject_to))
    columns: list[Column[Json]] = [
        ("Point", ".prose", place),
        (f"Expected {answer.name()}", ".number", lambda row: shown_at(answer, row, answer.main_output)),
        ("95% interval", ".wide-only", bar),
        ("Worse by", ".number.wide-only", behind),
        *(_output_column(answer, output, ".number.wide-only") for output in limited[:2]),
        ("Replications", ".number.wide-only", lambda row: number(row["replications"])),
    ]
    return card("Leading alternatives", table("Leading alternatives", columns, rows))


def _front_chart(answer: Answer, across: Json, up: Json, picked: Json | None) -> Chart:
    names = across["output"], up["output"]
    dots, bars, tips, chosen = [], [], [], []
    for row in answer.front:
        first, second = (answer.estimate_of(row, name) for name in names)
        if first is None or second is None:
            continue
        x, y = first[0], second[0]
        (left, right), (low, high) = interval_of(*first), interval_of(*second)
        values = [f"{aim['output']}: {shown_at(answer, row, aim['output'])}" for aim in answer.objectives]
        dots.append((x, y, 4))
        bars += [(left, y, right, y), (x, low, x, high)]
        tips.append((x, y, "\n".join([point_text(row["point"]), *values]), row["point"]))
        chosen += [(x, y, 7)] * (row is picked)

    def scale(aim: Json, ends: list[float]) -> Scale:
        better = "lower" if aim["direction"] == "minimize" else "higher"
        return Scale(padded(ends or [0]), f"{answer.label(aim['output'])}; {better} is better")

    return Chart(
        capitalised(f"the trade-off between {names[0]} and {names[1]}"),
        scale(across, [end for bar in bars for end in bar[0::2]]),
        scale(up, [end for bar in bars for end in bar[1::2]]),
        [
            Mark("segments", bars, ERROR_BAR),
            Mark("dots", dots, {"fill": ACCENT}, "front"),
            Mark("dots", chosen, BEST, "picked"),
            Mark("tips", tips),
        ],
        height=340,
        width=FULL_WIDTH if len(answer.objectives) == 2 else Chart.width,
        explanation="Each dot is a point of the trade-off, with its 95% intervals.",
    )


def front(answer: Answer, picked: Json | None) -> Element | None:
    if not answer.front:
        return None

    def place(row: Json) -> object:
        name = el("button", point_text(row["point"]), type="button", data_pick=json.dumps(row["point"]))
        return [name, row is picked and [" ", el("span.badge", "picked")]]

    columns: list[Column[Json]] = [
        ("Point", ".prose", place),
        *(_output_column(answer, objective["output"]) for objective in answer.objectives),
        ("Replications", ".number.wide-only", lambda row: number(row["replications"])),
    ]
    return card(
        "Trade-off",
        note("Along these points, one objective improves only at the cost of another."),
        el(
            "div.columns",
            [_front_chart(answer, *pair, picked) for pair in combinations(answer.objectives, 2)],
        ),
        key(("site", "A point of the trade-off, with its 95% intervals"), picked and ("best", "Picked")),
        el("div.tall", table("Trade-off", columns, answer.front)),
    )
