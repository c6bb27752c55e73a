"""The options of an import."""

from typing import Literal

from pydantic import Field

from simtell_app.schemas.base import Name, Request


class ImportOptions(Request):
    output: Name | None = Field(default=None, description="The column of raw outputs, if it is not `output`.")
    decimal: Literal["point", "comma"] | None = Field(
        default=None, description="The decimal mark, for a file that leaves it in doubt."
    )
    sheet: Name | None = Field(
        default=None, description="The sheet of a workbook in which several would fit."
    )
    force: bool = Field(
        default=False, description="Count every row, even if the study has this file already."
    )
