"""Predicting the mean response."""

from pydantic import BaseModel, Field

from simtell_app.schemas import limits
from simtell_app.schemas.base import Name, Request
from simtell_app.schemas.parameters import Point, ShownPoint


class PredictRequest(Request):
    points: list[Point] = Field(min_length=1, max_length=limits.POINTS_PER_PREDICT, fail_fast=True)


class PredictOptions(Request):
    output: Name | None = Field(
        default=None, description="Predict this output alone. The unnamed fields then speak of it."
    )


class OutputPrediction(BaseModel):
    mean: float
    std: float = Field(description="Of the mean response, not of one replication.")
    sampling_std: float | None = Field(default=None, description="The part due to simulation noise alone.")
    low: float | None = Field(default=None, description="The lower end of a 95% interval for the mean.")
    high: float | None = Field(default=None, description="Its upper end. The interval respects skew.")
    noise_std: float | None = Field(default=None, description="The spread of one replication.")


class Prediction(OutputPrediction):
    point: ShownPoint
    outputs: dict[str, OutputPrediction] = Field(
        default={}, description="Each named output that has results enough."
    )


class PredictReply(BaseModel):
    predictions: list[Prediction]
