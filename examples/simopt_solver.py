"""Simtell as a solver of SimOpt (Eckman, Henderson and Shashaani), so that SimOpt's own tools can rank it.

    pip install simoptlib==1.2.4
    python examples/simopt_solver.py SSCONT-1 --beside RNDSRCH ASTRODF

`SimtellSolver()` goes wherever SimOpt takes a solver, as in `ProblemSolver(solver=..., problem_name="SAN-1")`.
"""

import argparse
import math
import statistics
from typing import Annotated, Any

from mrg32k3a.mrg32k3a import MRG32k3a
from pydantic import Field
from simopt.base import ConstraintType, ObjectiveType, Problem, Solution, Solver, SolverConfig, VariableType
from simopt.experiment_base import ProblemSolver

import simtell

RANDOM_SOLUTIONS = 200


class SimtellConfig(SolverConfig):
    bounds: Annotated[
        list[tuple[float, float]] | None,
        Field(default=None, description="range of each variable, in place of the problem's own"),
    ]
    constraints: Annotated[
        list[str | dict[str, Any]],
        Field(default=[], description="deterministic constraints on x1, x2, ..., as Simtell takes them"),
    ]


def finite_bounds(problem: Problem, samples: list[tuple]) -> list[tuple[float, float]]:
    """Simtell needs a box. An open side is closed where the start and the problem's random solutions end."""
    return [
        (low if math.isfinite(low) else min(values), high if math.isfinite(high) else max(values))
        for low, high, *values in zip(problem.lower_bounds, problem.upper_bounds, *samples, strict=True)
    ]


def linear_constraints(problem: Problem, names: list[str]) -> list[dict[str, Any]]:
    """SimOpt only says whether a point is feasible, so the constraints of its own problems are restated here."""
    factors, total = problem.model.factors, dict.fromkeys(names, 1)
    match problem.class_name_abbr:
        case "TABLEALLOCATION-1":
            return [
                {"terms": dict(zip(names, factors["table_cap"], strict=True)), "max": factors["capacity"]}
            ]
        case "AMUSEMENTPARK-1":
            return [{"terms": total, "max": factors["park_capacity"]}]
        case "NETWORK-1":
            return [{"terms": total, "min": 1, "max": 1}]
    return []


class SimtellSolver(Solver):
    """It starts from the problem's initial solution, and takes stochastic constraints as limits."""

    name = class_name_abbr = "SIMTELL"
    class_name = "Simtell"
    config_class = SimtellConfig
    objective_type = ObjectiveType.SINGLE
    constraint_type = ConstraintType.STOCHASTIC
    variable_type = VariableType.MIXED
    gradient_needed = False

    def solve(self, problem: Problem) -> None:
        start = tuple(problem.factors["initial_solution"])
        parameters = self._parameters(problem, start)
        names = list(parameters)
        limited = [f"excess{index + 1}" for index in range(problem.n_stochastic_constraints)]

        def simulate(point: dict[str, Any], seed: int) -> dict[str, float]:
            values = self._replicate(problem, tuple(point[name] for name in names), seed)
            return dict(zip(["objective", *limited], values, strict=True))

        def follow(state: simtell.StudyState) -> None:
            if state.best:
                self._recommend(problem, tuple(state.best.point[name] for name in names))

        self._recommend(problem, start)
        optimize = simtell.maximize if problem.minmax[0] > 0 else simtell.minimize
        result = optimize(
            simulate,
            parameters,
            constraints=self.config.constraints or linear_constraints(problem, names),
            output="objective",
            subject_to=[{"output": name, "max": 0} for name in limited],
            baseline=dict(zip(names, start, strict=True)),
            common_random_numbers=self.config.crn_across_solns,
            budget=self.budget.total,
            seed=int(self.rng_list[2].random() * 2**31),
            progress=follow,
        )
        if result.interrupted:
            raise KeyboardInterrupt

    def _parameters(self, problem: Problem, start: tuple) -> dict[str, Any]:
        samples = [problem.get_random_solution(self.rng_list[1]) for _ in range(RANDOM_SOLUTIONS)]
        parameters = {}
        for index, (low, high) in enumerate(self.config.bounds or finite_bounds(problem, [start, *samples])):
            is_whole = problem.variable_type != VariableType.CONTINUOUS and all(
                sample[index] == round(sample[index]) for sample in samples
            )
            parameters[f"x{index + 1}"] = (
                range(math.ceil(low), math.floor(high) + 1) if is_whole else (low, high)
            )
        return parameters

    def _replicate(self, problem: Problem, x: tuple, seed: int) -> list[float]:
        # Some problems start on a bound that their own check excludes.
        if x != tuple(problem.factors["initial_solution"]) and not problem.check_deterministic_constraints(x):
            raise simtell.TrialFailed("SimOpt finds this point infeasible. Give the solver `constraints`.")
        # A new Solution would start the same streams again, so each seed gets a subsubstream of its own.
        streams = [
            MRG32k3a(s_ss_sss_index=[*rng.s_ss_sss_index[:2], seed]) for rng in self.solution_progenitor_rngs
        ]
        solution = Solution(x, problem)
        solution.attach_rngs(streams, copy=False)
        self.budget.request(1)
        problem.simulate(solution, 1)
        excesses = solution.stoch_constraints[0] if problem.n_stochastic_constraints else []
        return [solution.objectives[0][0], *excesses]

    def _recommend(self, problem: Problem, x: tuple) -> None:
        if not self.recommended_solns or x != self.recommended_solns[-1].x:
            self.recommended_solns.append(Solution(x, problem))
            self.intermediate_budgets.append(self.budget.used)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("problem", help="SimOpt's name for it, such as SSCONT-1")
    parser.add_argument("--beside", nargs="*", default=["RNDSRCH"], metavar="SOLVER", help="default: RNDSRCH")
    parser.add_argument("--budget", type=int, help="replications of a run (default: the problem's own)")
    parser.add_argument("--runs", type=int, default=3, help="macroreplications (default: 3)")
    parser.add_argument(
        "--fresh", type=int, default=100, help="replications to judge an answer (default: 100)"
    )
    options = parser.parse_args()

    for solver in [{"solver": SimtellSolver()}, *({"solver_name": name} for name in options.beside)]:
        experiment = ProblemSolver(
            **solver,
            problem_name=options.problem,
            problem_fixed_factors={"budget": options.budget} if options.budget else {},
            create_pickle=False,
        )
        experiment.run(options.runs, n_jobs=1)
        experiment.post_replicate(options.fresh)
        start, end = (statistics.fmean(run[at] for run in experiment.all_est_objectives) for at in (0, -1))
        print(f"{experiment.solver.name}: from {start:,.3f} to {end:,.3f}, on average over the runs")


if __name__ == "__main__":
    main()
