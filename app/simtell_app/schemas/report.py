"""What a reader may choose in the report and on a study's page."""

from typing import Annotated

from pydantic import Field, Json

from simtell_app.schemas.base import Name, Request
from simtell_app.schemas.parameters import Point


class View(Request):
    output: Name | None = Field(default=None, description="The output to plot, if not the first objective.")
    across: Name | None = Field(default=None, description="The parameter along the map's horizontal axis.")
    up: Annotated[str, Field(max_length=200)] | None = Field(
        default=None, description="The parameter along its vertical axis. Empty, it asks for a curve."
    )
    picked: Json[Point] | None = Field(
        default=None, description="The point of the front to report on, as JSON. The default is its middle."
    )


class ReportQuery(View):
    brief: bool = Field(
        default=False, description="Only the answer and its main plot, as a fragment for a notebook."
    )


class PageView(View):
    held: Json[Point] | None = Field(default=None, description="Values at which to hold parameters.")
