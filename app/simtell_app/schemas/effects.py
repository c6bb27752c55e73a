"""Which parameters matter to an output."""

from pydantic import BaseModel, Field

from simtell_app.schemas.base import Name, Request


class EffectsQuery(Request):
    output: Name | None = Field(None, description="A named output. Left out, it is the first objective.")


class CurvePoint(BaseModel):
    value: bool | int | float | str
    mean: float = Field(description="The average prediction where the parameter has this value.")


class Effect(BaseModel):
    parameter: str
    main: float = Field(description="The share of the predicted mean's variance that it explains alone.")
    total: float = Field(description="The share that it explains alone or together with other parameters.")
    curve: list[CurvePoint]


class Effects(BaseModel):
    output: str | None = None
    mean: float = Field(description="The average of the predicted mean over the space.")
    std: float = Field(description="The standard deviation of the predicted mean over the space.")
    prediction_std: float = Field(description="The typical standard error of one prediction.")
    constrained: bool
    note: str = Field(description="How the space was averaged, and how its constraints were treated.")
    effects: list[Effect] = Field(description="Sobol' indices and average effects, in the parameters' order.")
