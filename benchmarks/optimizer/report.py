"""Tables in Markdown, from runs."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache

import numpy as np

from benchmarks.optimizer import judge
from benchmarks.optimizer.problems.case import Case
from benchmarks.optimizer.problems.catalog import CASES
from benchmarks.optimizer.runs import Job, Run

# The runs of one solver in one setting, by problem.
Series = Mapping[str, Sequence[Run]]


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join(
        "| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows]
    )


def problems_table(cases: Sequence[Case]) -> str:
    def row(case: Case) -> list[object]:
        tolerances = (f"{goal['tolerance']:g}" for goal in case.objectives if goal["tolerance"])
        return [f"`{case.name}`", len(case.box.names), ", ".join(tolerances), case.summary]

    return table(["Problem", "Parameters", "Tolerance", "Character"], map(row, cases))


def series_of(solver: str, runs: Mapping[Job, Run]) -> dict[str, Series]:
    """By a label that names the solver and its setting."""
    series: dict[str, dict[str, list[Run]]] = {}
    for job, run in runs.items():
        setting = {
            "adaptive": job.batch is None,
            "shared seeds": job.shared_seeds,
            f"{job.in_flight} in flight": job.in_flight > 1,
        }
        label = ", ".join([solver, *(word for word, holds in setting.items() if holds)])
        series.setdefault(label, {}).setdefault(job.problem, []).append(run)
    return series


@cache
def _best_score(name: str) -> float | None:
    return judge.best_score(CASES[name])


def _measures(name: str, runs: Sequence[Run]) -> list[float]:
    """The share of the true hypervolume; or, of each feasible answer, its distance if the optimum is known."""
    case, best = CASES[name], _best_score(name)
    if case.is_trade_off:
        return [run.score / best for run in runs]
    scores = [run.score for run in runs if run.feasible]
    # A score is kept to nine digits, and the optimum under limits may come from a grid.
    return (
        scores
        if best is None
        else [max(case.signs[0] * (score - best) - 1e-8 * abs(best), 0) for score in scores]
    )


def _mean_and_error(values: Sequence[float]) -> tuple[float, float]:
    return float(np.mean(values)), float(np.std(values, ddof=1)) / len(values) ** 0.5 if len(
        values
    ) > 1 else math.nan


def _figure(values: Sequence[float]) -> str:
    """The mean ± its standard error, to the error's second digit."""
    if not values:
        return "none"
    mean, error = _mean_and_error(values)
    if not error > 1e-9 * abs(mean):
        return f"{mean:,.0f}" if abs(mean) >= 1000 else f"{mean:.4g}"
    decimals = max(1 - math.floor(math.log10(error)), 0)
    return f"{mean:,.{decimals}f} ± {error:,.{decimals}f}"


def _milliseconds(runs: Sequence[Run]) -> str:
    return f"{1000 * sum(run.seconds for run in runs) / max(sum(run.trials for run in runs), 1):,.1f}"


def _median(runs: Sequence[Run], field: str) -> float:
    return float(np.median([getattr(run, field) for run in runs]))


def _geometric_mean(ratios: Sequence[float]) -> float:
    return float(np.exp(np.mean(np.log(ratios))))


def stops(names: Sequence[str], series: Mapping[str, Series]) -> str:
    """A table per series. A run that was cut off counts with the replications that it had used."""
    sections = []
    for label, by_problem in series.items():
        rows = [
            [
                f"`{name}`",
                len(runs),
                sum(run.stop in judge.CLAIMS for run in runs),
                sum(run.wrong for run in runs),
                *(f"{_median(runs, field):,.0f}" for field in ("replications", "trials", "points")),
                _figure(_measures(name, runs)),
                _milliseconds(runs),
            ]
            for name in names
            if (runs := by_problem.get(name))
        ]
        total, stopped, wrong = (sum(row[column] for row in rows) for column in (1, 2, 3))
        header = ["Problem", "Runs", "Stopped", "Wrong", "Replications", "Trials", "Points"]
        sections += [
            f"### {label}",
            table([*header, _measure_name(names), "ms a trial"], rows),
            f"Of {total} runs, {stopped} stopped ({stopped / total:.1%}). "
            f"Wrong stops: {wrong} ({wrong / max(stopped, 1):.1%}).",
        ]
    (first, ours), *others = series.items()
    for label, theirs in others:
        if both := [name for name in names if name in ours and name in theirs]:
            replications, trials = (
                _geometric_mean([_median(ours[name], field) / _median(theirs[name], field) for name in both])
                for field in ("replications", "trials")
            )
            sections.append(
                f"Over {len(both)} problems, {first} takes {replications:.2f} times the replications of {label}, "
                f"and {trials:.2f} times the trials (geometric means of the medians' ratios)."
            )
    return "\n\n".join(sections)


def _measure_name(names: Sequence[str]) -> str:
    def of(case: Case) -> str:
        return "share of the hypervolume" if case.is_trade_off else "objective" if case.budget else "distance"

    return " or ".join(dict.fromkeys(of(CASES[name]) for name in names)).capitalize()


def _side_by_side(
    names: Sequence[str], series: Mapping[str, Series], cell: Callable[[str, Sequence[Run]], str]
) -> str:
    rows = [
        [f"`{name}`", *(cell(name, runs[name]) if name in runs else "" for runs in series.values())]
        for name in names
    ]
    return table(["Problem", *series], (row for row in rows if any(row[1:])))


def _answers_cell(name: str, runs: Sequence[Run]) -> str:
    feasible = f"{sum(run.feasible for run in runs)} feasible of " if CASES[name].limits else ""
    broken = sum(run.stop.startswith("error") for run in runs)
    return (
        f"{_figure(_measures(name, runs))} ({feasible}{len(runs)}{f', {broken} broke down' * bool(broken)})"
    )


def _standing(names: Sequence[str], ours: Series, theirs: Series) -> str:
    leads, errors, ratios = [], [], []
    for name in names:
        case = CASES[name]
        measures = [_measures(name, series.get(name, [])) for series in (ours, theirs)]
        if not all(measures):
            continue
        (our_mean, our_error), (their_mean, their_error) = map(_mean_and_error, measures)
        sign = -1 if case.is_trade_off else case.signs[0] if case.budget else 1
        leads.append(sign * (their_mean - our_mean))
        errors.append(math.hypot(our_error, their_error))
        if not (case.is_trade_off or case.budget):
            # A distance of 0 would swamp the mean of the ratios, and one far below the tolerance is as good.
            floor = case.objectives[0]["tolerance"] / 10
            ratios.append(max(our_mean, floor) / max(their_mean, floor))
    lead, error = np.array(leads), np.array(errors)
    text = (
        f"ahead on {np.sum(lead > 0)} of {len(lead)} problems ({np.sum(lead > 2 * error)} by two standard errors), "
        f"behind on {np.sum(lead < 0)} ({np.sum(lead < -2 * error)})"
    )
    return text + (f", and {_geometric_mean(ratios):.2f} times as far from the optimum" if ratios else "")


def answers(names: Sequence[str], series: Mapping[str, Series]) -> str:
    """The series side by side at one budget, and the first one's standing against each of the others."""
    (first, ours), *others = series.items()
    standings = [
        f"- Against {label}, {first} is {_standing(names, ours, theirs)}." for label, theirs in others
    ]
    sections = [
        f"{_measure_name(names)}: the mean ± its standard error (runs).",
        _side_by_side(names, series, _answers_cell),
        "\n".join(standings),
        "Milliseconds of planning a trial:",
        _side_by_side(names, series, lambda name, runs: _milliseconds(runs)),
    ]
    return "\n\n".join(filter(None, sections))
