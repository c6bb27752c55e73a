"""The `design` study: run the points of a finished design, and predict from the results."""

from simtell_app.strategies.design_study.schedule import with_design_axes
from simtell_app.strategies.design_study.strategy import DesignStrategy

__all__ = ["DesignStrategy", "with_design_axes"]
