"""The `metamodel` study: pilot, fit, allocate, repeat."""

from app.strategies.metamodel.strategy import MetamodelStrategy

__all__ = ["MetamodelStrategy"]
