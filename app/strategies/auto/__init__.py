"""The default optimiser."""

from app.strategies.base import Setup, Strategy

# The largest box in which every point is weighed.
LARGEST_BOX = 2_500_000


def build_auto_strategy(setup: Setup) -> Strategy:
    if setup.space.box_size > LARGEST_BOX:
        from app.strategies.sampled import SampledStrategy

        return SampledStrategy(setup)
    from app.strategies.auto.strategy import AutoStrategy

    return AutoStrategy(setup)
