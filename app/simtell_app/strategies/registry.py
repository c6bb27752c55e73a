"""Which strategy serves which goal."""

from simtell_app.schemas.goals import DesignGoal, MetamodelGoal, RoughFunctionGoal
from simtell_app.strategies.base import Setup, Strategy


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
    if setup.definition.method == "mr-gmia":
        from simtell_app.strategies.mr_gmia import MrGmiaStrategy

        return MrGmiaStrategy(setup)
    if setup.definition.method == "gmia":
        from simtell_app.strategies.gmia import GmiaStrategy

        return GmiaStrategy(setup)
    from simtell_app.strategies.auto import build_auto_strategy

    return build_auto_strategy(setup)
