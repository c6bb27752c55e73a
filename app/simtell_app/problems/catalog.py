"""Every built-in problem, by name."""

from simtell_app.problems import many_parameters, surfaces
from simtell_app.problems.inventory import INVENTORY
from simtell_app.problems.problem import Problem
from simtell_app.problems.service_desk import QUEUE

FEW_PARAMETERS = (
    INVENTORY,
    surfaces.GRIEWANK,
    surfaces.PEAKS,
    surfaces.RUGGED,
    surfaces.RIPPLE,
    surfaces.EDGE,
    surfaces.PLATEAU,
    surfaces.VALLEY,
    surfaces.CONSTRAINED,
    QUEUE,
    surfaces.HARTMANN_4,
)
MANY_PARAMETERS = (
    many_parameters.HARTMANN_6,
    many_parameters.CHAIN_10,
    many_parameters.WAVY_10,
    many_parameters.STAFFING_12,
    many_parameters.LINKS_20,
    many_parameters.TILTED_20,
)
PROBLEMS: dict[str, Problem] = {
    problem.name: problem for problem in (*FEW_PARAMETERS, surfaces.GRIEWANK_1000, *MANY_PARAMETERS)
}
