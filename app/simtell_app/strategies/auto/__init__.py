"""The default optimiser."""

from simtell_app.strategies.base import Setup, Strategy

# The largest box in which every point is weighed.
LARGEST_BOX = 2_500_000


def build_auto_strategy(setup: Setup) -> Strategy:
    if setup.space.box_size > LARGEST_BOX:
        from simtell_app.strategies.sampled import SampledStrategy

        return SampledStrategy(setup)
    from simtell_app.strategies.auto.strategy import AutoStrategy

    return AutoStrategy(setup)
