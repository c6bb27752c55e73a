"""Stored definitions, parsed once per process."""

from dataclasses import dataclass
from functools import lru_cache

from simtell_app.schemas.definition import StudyDefinition
from simtell_app.strategies.codec import Codec


@dataclass(frozen=True)
class Terms:
    definition: StudyDefinition
    codec: Codec


@lru_cache(maxsize=512)
def terms_of(stored_definition: str) -> Terms:
    definition = StudyDefinition.model_validate_json(stored_definition)
    return Terms(definition, Codec(definition))
