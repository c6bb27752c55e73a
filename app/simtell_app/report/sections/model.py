"""How well the model predicts, and where a rough function is rough."""

from simtell._answer import Answer
from simtell._format import count, number, percent
from simtell_app.report.charts import ACCENT, BAND, ERROR_BAR, FULL_WIDTH, GUIDE, Chart, Mark, Scale, padded
from simtell_app.report.elements import Element, card, el, figure, key, note
from simtell_app.report.sections.outputs import interval_of


def _against_observed(answer: Answer, points: list[dict[str, float]]) -> Chart:
    domain = padded(point[name] for point in points for name in ("observed", "predicted"))
    bars, tips = [], []
    dots: dict[bool, list[tuple[float, ...]]] = {True: [], False: []}
    for point in points:
        observed, predicted = point["observed"], point["predicted"]
        low, high = interval_of(predicted, point["std"])
        bars.append((observed, max(low, domain[0]), observed, min(high, domain[1])))
        dots[low <= observed <= high].append((observed, predicted, 2.6))
        seen, foreseen = answer.amount(None, observed, 5), answer.quantity(None, predicted, point["std"])
        tips.append((observed, predicted, f"Observed {seen}\nPredicted {foreseen}"))
    return Chart(
        "Predicted against observed",
        Scale(domain, f"Observed {answer.label()}"),
        Scale(domain, "Predicted without it"),
        [
            Mark("segments", [(domain[0], domain[0], domain[1], domain[1])], GUIDE),
            Mark("segments", bars, ERROR_BAR),
            Mark("dots", dots[True], {"fill": ACCENT}, "left-out"),
            Mark("dots", dots[False], {"fill": "var(--best)"}, "left-out"),
            Mark("tips", tips),
        ],
        height=320,
    )


def validation(answer: Answer) -> Element | None:
    if not (check := answer.model.get("leave_one_out")):
        return None
    points = [point for point in check.get("points") or [] if None not in point.values()]
    coverage, explained, miss = (check.get(name) for name in ("coverage", "r_squared", "rmse"))
    figures = [
        coverage is not None
        and figure("Inside their intervals", percent(coverage, 2), "about 95% is expected"),
        explained is not None
        and figure(
            "Variation predicted", percent(int(1000 * max(explained, 0)) / 1000), "R² of the left-out points"
        ),
        miss is not None
        and figure("Typical miss", answer.amount(None, miss, 2), "root mean square, noise included"),
    ]
    correlation = answer.model.get("seed_correlation")
    thinned = 0 < len(points) < answer.study["points_simulated"]
    words = el(
        "div.stack",
        el(
            "p",
            f"Each point was left out in turn, and its average {answer.name()} was predicted from the others.",
        ),
        el("dl.figures", figures),
        note(
            thinned and f"The plot shows {count(len(points), 'point')}.",
            isinstance(correlation, float)
            and f"Outputs that share a seed have a correlation of {correlation:.2f}.",
        ),
    )
    legend = key(
        ("site", "Inside its 95% interval"), ("missed", "Outside it"), ("guide", "A perfect prediction")
    )
    plot = points and el("div.chart", _against_observed(answer, points), legend)
    return card("How well the model predicts", el("div.columns", plot, words))


def roughness(answer: Answer) -> Element | None:
    if not (profile := answer.model.get("roughness")):
        return None
    [parameter] = answer.study["parameters"]
    rows = list(zip(profile["x"], profile["alpha"], strict=True))
    tips = [(x, alpha, f"{parameter['name']} = {number(x)}\nα = {number(alpha, 3)}") for x, alpha in rows]
    chart = Chart(
        "Local roughness α",
        Scale((parameter["low"], parameter["high"]), parameter["name"], log=parameter["log"], inset=10),
        Scale((0, 1.06 * max(profile["alpha"]) or 1)),
        [
            Mark("band", [(x, 0, alpha) for x, alpha in rows], BAND),
            Mark("line", rows, {"stroke": ACCENT}),
            Mark("tips_x", tips),
        ],
        height=200,
        width=FULL_WIDTH,
    )
    meaning = "Over a short step h the function moves by about α√h. Points are placed where α is high."
    return card("Roughness", chart, note(meaning))
