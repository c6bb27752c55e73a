"""The `metamodel` study: pilot, fit, allocate, repeat."""

from simtell_app.strategies.metamodel.strategy import MetamodelStrategy

__all__ = ["MetamodelStrategy"]
