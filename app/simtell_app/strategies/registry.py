"""Which strategy serves which goal."""

from simtell_app.schemas.errors import Invalid
from simtell_app.schemas.goals import DesignGoal, MetamodelGoal, OptimizeGoal, RoughFunctionGoal
from simtell_app.strategies.base import Setup, Strategy
from simtell_app.strategies.baseline import BaselineStrategy
from simtell_app.strategies.confirmation import ConfirmingStrategy, search_setup


def build_strategy(setup: Setup) -> Strategy:
    """Raises `Invalid` if the method cannot serve the definition. A process loads only the methods it runs."""
    goal = setup.definition.goal
    if isinstance(goal, MetamodelGoal):
        from simtell_app.strategies.metamodel import MetamodelStrategy

        return MetamodelStrategy(setup)
    if isinstance(goal, RoughFunctionGoal):
        from simtell_app.strategies.rough_function import RoughFunctionStrategy

        return RoughFunctionStrategy(setup)
    if isinstance(goal, DesignGoal):
        from simtell_app.strategies.design_study import DesignStrategy

        return DesignStrategy(setup)
    if isinstance(goal, OptimizeGoal) and goal.confirm is not None:
        return ConfirmingStrategy(setup, _search(search_setup(setup, goal.confirm)))
    return _search(setup)


def _search(setup: Setup) -> Strategy:
    method = setup.definition.method
    if method == "auto":
        from simtell_app.strategies.optimize import OptimizeStrategy

        return OptimizeStrategy(setup)
    if setup.definition.subject_to:
        raise Invalid("/goal/subject_to", f"`{method}` takes no limits on outputs. Use the method `auto`.")
    if method == "kn":
        from simtell_app.strategies.kn import KnStrategy

        return KnStrategy(setup)
    from simtell_app.strategies.gmia import GmiaStrategy
    from simtell_app.strategies.mr_gmia import MrGmiaStrategy

    search = GmiaStrategy(setup) if method == "gmia" else MrGmiaStrategy(setup)
    return search if setup.baseline is None else BaselineStrategy(search, setup.baseline)
