"""What the plots of one output have in common."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from simtell._answer import Answer, Json
from simtell._format import count, point_text
from simtell_app.report.charts import BASELINE, BEST, Paint
from simtell_app.report.sections.outputs import meets
from simtell_app.report.slices import Cell, Slice


@dataclass(frozen=True)
class Observation:
    point: Json
    replications: int
    mean: float


@dataclass(frozen=True)
class Landmark:
    place: tuple[float, ...]
    paint: Paint
    radius: float
    key: tuple[str, str]


@dataclass(frozen=True)
class Scene:
    """`focus` is the best point, the nearest miss or a point of the front. `tried` is from `GET …/points`."""

    answer: Answer
    output: str
    focus: Json | None
    tried: Sequence[Json]

    @property
    def focus_name(self) -> str:
        return "Best" if self.answer.best else "Picked" if self.answer.front else "Nearest miss"

    @property
    def outputs_to_predict(self) -> list[str]:
        return list(dict.fromkeys([self.output, *(limit["output"] for limit in self.answer.subject_to)]))

    @property
    def direction(self) -> str | None:
        """Which way the output is better, if the goal says."""
        for objective in self.answer.objectives:
            if objective["output"] == self.output:
                return objective["direction"]
        return None

    def observations(self, keep: Callable[[Json], object]) -> list[Observation]:
        found = []
        for record in self.tried:
            summary = {"n": record["replications"], "mean": record["sample_mean"]}
            if self.output != self.answer.main_output:
                summary = record["outputs"].get(self.output) or {"n": 0}
            if summary["n"] and keep(record["point"]):
                found.append(Observation(record["point"], summary["n"], summary["mean"]))
        return found

    def failures(self, cut: Slice) -> list[tuple[float, ...]]:
        failed = (record["point"] for record in self.tried if not record["replications"])
        return [place for point in failed if cut.holds(point) and (place := cut.place(point))]

    def broken_limits(self, cell: Cell) -> list[str]:
        return [
            limit["output"]
            for limit in self.answer.subject_to
            if (predicted := cell.predicted.get(limit["output"])) and not meets(limit, predicted["mean"])
        ]

    def landmarks(self, cut: Slice) -> list[Landmark]:
        """The baseline and the focus, if the slice passes through them."""
        candidates = [
            (self.answer.study["baseline"], BASELINE, 4.0, ("baseline", "Baseline")),
            (self.focus and self.focus["point"], BEST, 6.5, ("best", self.focus_name)),
        ]
        return [
            Landmark(place, paint, radius, entry)
            for point, paint, radius, entry in candidates
            if point and cut.holds(point) and (place := cut.place(point))
        ]

    def describe(self, cut: Slice, cell: Cell) -> str:
        predicted, broken = cell.predicted[self.output], self.broken_limits(cell)
        lines = [
            point_text({axis.name: cell.point[axis.name] for axis in cut.axes}),
            f"Predicted {self.answer.quantity(self.output, predicted['mean'], predicted['std'])}",
        ]
        return "\n".join(lines + [f"Breaks the limit on {', '.join(broken)}"] * bool(broken))

    def describe_average(self, seen: Observation) -> str:
        average = self.answer.amount(self.output, seen.mean, 5)
        return f"Average {average} of {count(seen.replications, self.answer.run_noun)}"
