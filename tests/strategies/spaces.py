"""Short ways to write a space."""

from simtell_app.schemas.definition import StudyDefinition
from simtell_app.strategies.codec import Codec


def floats(names, low, high, **more):
    return [
        {"name": name, "type": "float", "low": low, "high": high, "continuous": True, **more}
        for name in names
    ]


def grids(names, low, high, **more):
    return floats(names, low, high, continuous=False, **more)


def ints(names, low, high, **more):
    return [{"name": name, "type": "int", "low": low, "high": high, **more} for name in names]


def total(names, value):
    return {"terms": dict.fromkeys(names, 1), "min": value, "max": value}


def fields_of(parameters, constraints=(), method="auto", **more):
    return {
        "parameters": parameters,
        "constraints": [{"expression": each} if isinstance(each, str) else each for each in constraints],
        "goal": {"kind": "minimize", "tolerance": 1, "method": method},
        **more,
    }


def definition_of(*parts, **more):
    return StudyDefinition.model_validate(fields_of(*parts, **more))


def codec_of(*parts, **more):
    return Codec(definition_of(*parts, **more))
