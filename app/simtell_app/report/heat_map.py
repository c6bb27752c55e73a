"""A slice along two parameters: maps of the prediction and of its uncertainty, under the simulated points."""

import math
from collections.abc import Sequence
from itertools import groupby

from simtell._format import half_width, point_text
from simtell_app.report.charts import FAILED, SIMULATED, Chart, Mark
from simtell_app.report.colours import BLUES, VIRIDIS, colour_scale
from simtell_app.report.elements import Element, el, key
from simtell_app.report.scene import Observation, Scene
from simtell_app.report.slices import Slice

_ELSEWHERE = {"fill": "#17202e", "stroke": "#fff", "strokeWidth": 0.7, "opacity": 0.65}


def _feasible_region(scene: Scene, cut: Slice, xs: list[float], ys: list[float]) -> list[Mark]:
    """A veil over the cells that are predicted to break a limit, and a line along its border."""
    is_broken = {cell.indices: bool(scene.broken_limits(cell)) for cell in cut.cells}
    if not any(is_broken.values()):
        return []
    veils, border = [], []
    for column in range(len(xs) - 1):
        for broken, group in groupby(range(len(ys) - 1), lambda row: is_broken.get((column, row))):  # noqa: B023
            if broken and (run := list(group)):
                veils.append((xs[column], ys[run[0]], xs[column + 1], ys[run[-1] + 1], "var(--card)"))
    for (column, row), broken in is_broken.items():
        if is_broken.get((column + 1, row), broken) != broken:
            border.append((xs[column + 1], ys[row], xs[column + 1], ys[row + 1]))
        if is_broken.get((column, row + 1), broken) != broken:
            border.append((xs[column], ys[row + 1], xs[column + 1], ys[row + 1]))
    return [
        Mark("cells", veils, {"fillOpacity": 0.6}, "breaks-limit"),
        Mark("segments", border, {"stroke": "var(--best)", "strokeWidth": 1.8, "strokeLinecap": "square"}),
    ]


def _sized(cut: Slice, observed: Sequence[Observation]) -> list[tuple[float, ...]]:
    if not observed:
        return []
    counts = [seen.replications for seen in observed]
    most = max(counts)
    largest = min(3.5 if min(counts) == most else 5, 80 / math.sqrt(len(observed)))
    return [
        (*(cut.place(seen.point) or ()), largest * (0.4 + 0.6 * math.sqrt(seen.replications / most)))
        for seen in observed
    ]


def heat_maps(scene: Scene, cut: Slice) -> list[Element]:
    xs, ys = (axis.edges(grid) for axis, grid in zip(cut.axes, cut.grids, strict=True))
    inside = scene.observations(lambda point: cut.holds(point) and cut.place(point))
    elsewhere = scene.observations(lambda point: not cut.holds(point) and cut.place(point))
    region = _feasible_region(scene, cut, xs, ys)
    landmarks = scene.landmarks(cut)
    failures = scene.failures(cut)

    tips = {cut.place(cell.point): scene.describe(cut, cell) for cell in cut.cells}
    for seen in inside:
        place = cut.place(seen.point)
        heading = tips.get(place) or point_text({axis.name: seen.point[axis.name] for axis in cut.axes})
        tips[place] = f"{heading}\n{scene.describe_average(seen)}"
    overlay = [
        Mark("dots", [(*(cut.place(seen.point) or ()), 2) for seen in elsewhere], _ELSEWHERE),
        Mark("dots", _sized(cut, inside), SIMULATED, "simulated"),
        Mark("dots", [(*place, 4) for place in failures], FAILED),
        *(Mark("dots", [(*mark.place, mark.radius)], mark.paint) for mark in landmarks),
        Mark("tips", [(*place, text) for place, text in tips.items() if place]),
    ]

    def heat_map(caption: str, values: list[float], anchors: Sequence[str], over: list[Mark]) -> Element:
        # An optimiser cares for small differences near the best, so there each colour covers an equal area.
        colours, legend = colour_scale(values, anchors, equal_areas=scene.direction is not None)
        cells = [
            (
                xs[cell.indices[0]],
                ys[cell.indices[1]],
                xs[cell.indices[0] + 1],
                ys[cell.indices[1] + 1],
                colour,
            )
            for cell, colour in zip(cut.cells, colours, strict=True)
        ]
        explanation = (
            f"Yellow is {'low' if scene.direction == 'minimize' else 'high'}, and dots were simulated."
        )
        if landmarks and landmarks[-1].key[0] == "best":
            explanation += f" The diamond is the {'best point' if scene.answer.best else 'nearest miss'}."
        if region:
            explanation += " The pale area breaks a limit."
        marks = [Mark("cells", cells, name="cells"), *over, *overlay]
        scales = cut.axes[0].scale(xs), cut.axes[1].scale(ys)
        return el("div.chart", Chart(caption, *scales, marks, 360, False, explanation=explanation), legend)

    predicted = [cell.predicted[scene.output] for cell in cut.cells]
    # The better end is the bright one.
    scale = VIRIDIS[::-1] if scene.direction == "minimize" else VIRIDIS
    maps = [
        heat_map(
            f"Predicted {scene.answer.label(scene.output)}", [at["mean"] for at in predicted], scale, region
        ),
        heat_map("Its uncertainty (±, 95%)", [half_width(at["std"]) for at in predicted], BLUES, region[1:]),
    ]
    alike = len({seen.replications for seen in inside}) < 2
    legend = key(
        *(mark.key for mark in landmarks),
        inside and ("dot", "Simulated" if alike else "Simulated (larger: more replications)"),
        failures and ("failed", "Failed"),
        elsewhere and ("faint", "Simulated outside this slice"),
        region and ("limit", "Edge of the feasible region; the pale side breaks a limit"),
        cut.has_gaps and ("blank", "Blank: breaks a constraint"),
    )
    return [el("div.columns", maps), legend]
