"""The problems by name, and the sets that they form."""

from collections.abc import Iterable, Sequence

from benchmarks.optimizer.problems import held_out, plain, several_outputs, simopt_library
from benchmarks.optimizer.problems.case import Case

SETS: dict[str, Sequence[Case]] = {
    "lattice": plain.LATTICE,
    "million": plain.MILLION,
    "large": plain.LARGE,
    "continuous": plain.CONTINUOUS,
    "large-continuous": plain.LARGE_CONTINUOUS,
    "seeded": plain.SEEDED,
    "limits": several_outputs.LIMITS,
    "pareto": several_outputs.PARETO,
    "simopt": simopt_library.PLAIN,
    "simopt-limits": simopt_library.LIMITS,
    "held-out": held_out.PLAIN,
    "held-out-limits": held_out.LIMITS,
    "held-out-pareto": held_out.PARETO,
}
CASES = {case.name: case for cases in SETS.values() for case in cases}


def cases_named(names: Iterable[str]) -> list[Case]:
    """A name is a set's or a problem's."""
    chosen = (case for name in names for case in SETS.get(name) or [CASES[name]])
    return list({case.name: case for case in chosen}.values())
