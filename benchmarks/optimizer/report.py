"""Tables in Markdown, and a plot, from runs."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from benchmarks.optimizer.runs import LABELS, Job, Run
from simtell_app.problems.catalog import PROBLEMS

Runs = Mapping[Job, Run]


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join(
        "| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows]
    )


def select(runs: Runs, **fields: object) -> list[Run]:
    return [run for job, run in runs.items() if all(getattr(job, k) == v for k, v in fields.items())]


def _series(runs: Runs, problem: str) -> dict[str, list[Run]]:
    """A problem's lone-simulator runs, by the label of their solver."""
    series: dict[str, list[Run]] = {}
    for job, run in runs.items():
        if job.problem == problem and job.in_flight == 1:
            label = LABELS.get(job.solver, f"{job.solver}, {'tolerance' if job.to_stop else 'budget'}")
            series.setdefault(label, []).append(run)
    return dict(sorted(series.items(), key=lambda item: (item[0] in LABELS.values(), item[0])))


def _problems(runs: Runs) -> list[str]:
    return [name for name in PROBLEMS if select(runs, problem=name)]


def stops_table(runs: Runs, solver: str) -> str:
    """Wrong stops and replications to stop. A run that was cut off counts with the replications it had used."""
    rows, wrong_in_all, runs_in_all = [], 0, 0
    for name in _problems(runs):
        lone = select(runs, solver=solver, problem=name, to_stop=True, in_flight=1)
        parallel = select(runs, solver=solver, problem=name, to_stop=True, in_flight=16)
        if not lone:
            continue
        tolerance = PROBLEMS[name].study["goal"]["tolerance"]
        stopped = [run for run in lone if run.stop == "tolerance_met"]
        wrong = sum(run.distance_at(run.replications) > tolerance for run in stopped)
        median = np.median([run.replications for run in lone])
        ratio = np.median([run.replications for run in parallel]) / median if parallel else None
        points = np.median([run.points for run in lone])
        in_flight = "" if ratio is None else f"{ratio:.2f} ({len(parallel)})"
        rows.append(
            [f"`{name}`", len(lone), len(stopped), wrong, f"{median:,.0f}", f"{points:,.0f}", in_flight]
        )
        wrong_in_all, runs_in_all = wrong_in_all + wrong, runs_in_all + len(lone)
    header = ["Problem", "Runs", "Stopped", "Wrong", "Median replications", "Median points"]
    summary = f"Wrong stops: {wrong_in_all} of {runs_in_all} ({wrong_in_all / max(runs_in_all, 1):.1%})."
    return table([*header, "16 in flight over 1 (runs)"], rows) + "\n\n" + summary


def distance_table(runs: Runs, replications: int) -> str:
    """Mean distance from the optimum ± its standard error (runs), and who is ahead of whom."""
    series = {name: _series(runs, name) for name in _problems(runs)}
    labels = list(dict.fromkeys(label for by_label in series.values() for label in by_label))
    means: dict[tuple[str, str], float] = {}
    rows = []
    for name, by_label in series.items():
        cells = dict.fromkeys(labels, "")
        for label, group in by_label.items():
            distances = np.array([run.distance_at(replications) for run in group])
            means[name, label] = distances.mean()
            error = f" ± {distances.std(ddof=1) / len(group) ** 0.5:.2g}" if len(group) > 1 else ""
            broken = sum(str(run.stop).startswith("error") for run in group)
            cells[label] = (
                f"{distances.mean():.3g}{error} ({len(group)}{f', {broken} broke down' * bool(broken)})"
            )
        rows.append([f"`{name}`", *cells.values()])
    lines = [table(["Problem", *labels], rows), ""]
    peers = [label for label in labels if label in LABELS.values()]
    for ours, peer in ((ours, peer) for ours in labels if ours not in peers for peer in peers):
        leads = [means[n, peer] - means[n, ours] for n in series if {(n, ours), (n, peer)} <= means.keys()]
        ahead, level = sum(lead > 1e-12 for lead in leads), sum(abs(lead) <= 1e-12 for lead in leads)
        lines.append(f"- {ours}: ahead of {peer} on {ahead} of {len(leads)} problems, level on {level}.")
    return "\n".join(lines)


def planning_table(runs: Runs) -> str:
    """Milliseconds of planning per trial, over whole runs."""
    series = {name: _series(runs, name) for name in _problems(runs)}
    labels = list(dict.fromkeys(label for by_label in series.values() for label in by_label))

    def cell(group: Sequence[Run]) -> str:
        trials = sum(run.trials for run in group)
        return f"{1000 * sum(run.planning_seconds for run in group) / trials:.1f}" if trials else ""

    rows = [[f"`{name}`", *(cell(by.get(label, [])) for label in labels)] for name, by in series.items()]
    return table(["Problem", *labels], rows)


def plot(runs: Runs, replications: int, path: Path) -> None:
    """A panel per problem: the mean distance from the optimum against the replications used."""
    from matplotlib.figure import Figure

    names = _problems(runs)
    columns = min(len(names), 3 if len(names) < 10 else 4)
    rows = -(-len(names) // columns)
    figure = Figure(figsize=(max(3.2 * columns, 6), 2.5 * rows + 0.6), layout="constrained")
    grid = np.linspace(replications / 20, replications, 96)
    lines = {}
    for index, name in enumerate(names):
        axes = figure.add_subplot(rows, columns, index + 1, title=name)
        tolerance = PROBLEMS[name].study["goal"]["tolerance"]
        for label, group in _series(runs, name).items():
            colour = f"C{[*lines, label].index(label)}"
            means = [np.mean([run.distance_at(used) for run in group]) for used in grid]
            (lines[label],) = axes.plot(grid, means, color=colour)
        axes.axhline(tolerance, color="grey", linestyle=":")
        axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(tolerance / 5)))
        axes.set_ylim(bottom=0)
    figure.supxlabel("Replications")
    figure.supylabel("Mean distance from the optimum (dotted: tolerance)", fontsize="medium")
    figure.legend(list(lines.values()), list(lines), loc="outside upper center", ncols=5, frameon=False)
    figure.savefig(path, dpi=90)
