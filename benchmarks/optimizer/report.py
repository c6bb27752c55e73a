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
NOT_MEASURED = "Not measured yet."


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
            f"batches of {job.batch}": job.batch not in (None, CASES[job.problem].study["replications"]),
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
    """Each run's share of the true hypervolume, or its distance if feasible, or its objective if none is known."""
    case, best = CASES[name], _best_score(name)
    if case.is_trade_off:
        return [run.score / best for run in runs]
    scores = [run.score for run in runs if run.feasible or (case.budget and run.score is not None)]
    # A score is kept to nine digits, and the optimum under limits may come from a grid.
    return (
        scores
        if best is None
        else [max(case.signs[0] * (score - best) - 1e-8 * abs(best), 0) for score in scores]
    )


def _mean_and_error(values: Sequence[float]) -> tuple[float, float]:
    error = np.std(values, ddof=1) / len(values) ** 0.5 if len(values) > 1 else math.nan
    return float(np.mean(values)), float(error)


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


def _tally(runs: Sequence[Run]) -> tuple[int, int, int]:
    """Runs, stops and wrong stops."""
    return len(runs), sum(run.stop in judge.CLAIMS for run in runs), sum(run.wrong for run in runs)


def _totals(series: Series) -> str:
    total, stopped, wrong = _tally([run for runs in series.values() for run in runs])
    return f"{stopped} of {total} runs stopped. Wrong stops: {wrong} ({wrong / max(stopped, 1):.1%})."


def _stops_cell(name: str, runs: Sequence[Run]) -> str:
    total, stopped, wrong = _tally(runs)
    notes = [total, *[f"{wrong} wrong"] * bool(wrong), *[f"{total - stopped} unstopped"] * (stopped < total)]
    return f"{_median(runs, 'replications'):,.0f} ({', '.join(map(str, notes))})"


def _effort(ours: Series, theirs: Series) -> str:
    both = ours.keys() & theirs.keys()
    replications, trials = (
        _geometric_mean([_median(ours[name], field) / _median(theirs[name], field) for name in both])
        for field in ("replications", "trials")
    )
    return f"{replications:.2f} times the replications and {trials:.2f} times the trials, over {len(both)} problems"


def stops(names: Sequence[str], series: Mapping[str, Series]) -> str:
    """The first series in full, and the others beside it. A run that was cut off counts with what it had used."""
    (first, ours), *others = series.items()
    rows = [
        [
            f"`{name}`",
            *_tally(runs),
            *(f"{_median(runs, field):,.0f}" for field in ("replications", "trials", "points")),
            _figure(_measures(name, runs)),
            _milliseconds(runs),
        ]
        for name in names
        if (runs := ours.get(name))
    ]
    header = [
        "Runs",
        "Stopped",
        "Wrong",
        "Replications",
        "Trials",
        "Points",
        _measure_name(names),
        "ms a trial",
    ]
    sections = [f"**{first}**: {_totals(ours)}", table(["Problem", *header], rows)]
    if others:
        lines = [
            f"- **{label}**: {_totals(theirs)}"
            + (
                f" Against it, the first column takes {_effort(ours, theirs)}."
                if ours.keys() & theirs.keys()
                else ""
            )
            for label, theirs in others
        ]
        sections += [
            "Median replications (runs):",
            _side_by_side(names, series, _stops_cell),
            "\n".join(lines),
        ]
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


def _sign(case: Case) -> float:
    """That which makes less of a measure better."""
    return -1 if case.is_trade_off else case.signs[0] if case.budget else 1


def _standing(ours: Series, theirs: Series) -> str:
    leads, errors, ratios, feasible = [], [], [], []
    for name in ours.keys() & theirs.keys():
        case, pair = CASES[name], (ours[name], theirs[name])
        if case.limits:
            our_share, their_share = (np.mean([run.feasible for run in runs]) for runs in pair)
            feasible.append(our_share >= their_share)
        if not all(measures := [_measures(name, runs) for runs in pair]):
            continue
        (our_mean, our_error), (their_mean, their_error) = map(_mean_and_error, measures)
        leads.append(_sign(case) * (their_mean - our_mean))
        errors.append(math.hypot(our_error, their_error))
        if not (case.is_trade_off or case.budget):
            # A distance of 0 would swamp the mean of the ratios, and one far below the tolerance is as good.
            floor = case.objectives[0]["tolerance"] / 10
            ratios.append(max(our_mean, floor) / max(their_mean, floor))
    lead, error = np.array(leads), np.array(errors)
    text = (
        f"is ahead on {np.sum(lead > 0)} of {len(lead)} problems ({np.sum(lead > 2 * error)} clearly), "
        f"and behind on {np.sum(lead < 0)} ({np.sum(lead < -2 * error)} clearly)."
    )
    if ratios:
        text += f" It is {_geometric_mean(ratios):.2f} times as far from the optimum."
    if feasible:
        text += f" It is feasible at least as often on {sum(feasible)} of {len(feasible)}."
    return text


def _best_of(rivals: Sequence[Series]) -> Series:
    """For each problem, the runs with the best mean."""

    def best(name: str) -> Sequence[Run]:
        entered = (series[name] for series in rivals if name in series)
        return min(entered, key=lambda runs: _sign(CASES[name]) * np.mean(_measures(name, runs)))

    return {name: best(name) for series in rivals for name in series}


def answers_alone(names: Sequence[str], series: Mapping[str, Series]) -> str:
    heading = f"{_measure_name(names)}, as the mean ± its standard error (runs):"
    return f"{heading}\n\n{_side_by_side(names, series, _answers_cell)}"


def answers(names: Sequence[str], series: Mapping[str, Series], simopt_solvers: Sequence[str] = ()) -> str:
    """The series side by side at one budget, and the first one's standing against the others."""
    (first, ours), *others = series.items()
    rivals = dict(others)
    # With limits the best mean may be an infeasible one, so those solvers are met one by one.
    if not any(CASES[name].limits for name in names):
        solvers = [rivals.pop(label) for label in simopt_solvers if label in rivals]
        rivals["each problem's best SimOpt solver"] = _best_of(solvers)
    sections = [
        answers_alone(names, series),
        "\n".join(
            f"- Against {label}, **{first}** {_standing(ours, theirs)}"
            for label, theirs in rivals.items()
            if ours.keys() & theirs.keys()
        ),
    ]
    if not others:
        sections += [
            "Milliseconds of planning a trial:",
            _side_by_side(names, series, lambda _, runs: _milliseconds(runs)),
        ]
    return "\n\n".join(filter(None, sections))
