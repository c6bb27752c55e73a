"""The options of an import and an export, and an import's reply."""

import json
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, TypeAdapter

from simtell_app.schemas.base import Name, Request
from simtell_app.schemas.errors import FileColumn, Invalid
from simtell_app.schemas.parameters import ShownPoint
from simtell_app.schemas.results import Outside, TellReply
from simtell_app.schemas.validation import checked_object

_COLUMN_MAP = TypeAdapter(dict[str, Name | None])


def _column_map(text: str) -> dict[str, str | None]:
    try:
        return _COLUMN_MAP.validate_python(json.loads(text, object_pairs_hook=checked_object))
    except Invalid:
        raise
    except (ValueError, RecursionError):
        raise ValueError(
            'This must be a JSON object from headings to names, such as {"Staff": "nurses", "Notes": null}.'
        ) from None


def _is_a_column_map(text: str) -> str:
    _column_map(text)
    return text


class ImportOptions(Request):
    output: Name | None = Field(default=None, description="The column of outputs, where several could be.")
    decimal: Literal["point", "comma"] | None = Field(
        default=None, description="The decimal mark, for a file that leaves it in doubt."
    )
    sheet: Name | None = Field(
        default=None, description="The sheet of a workbook in which several would fit."
    )
    force: bool = Field(
        default=False, description="Count every row, even if the study has this file already."
    )
    columns: Annotated[str, AfterValidator(_is_a_column_map)] | None = Field(
        default=None,
        description='A JSON object from a heading, or "#3" for the third column, to the name to read it as. '
        "null ignores the column.",
        examples=['{"Staff": "nurses", "Notes": null}'],
    )
    wide: bool = Field(default=False, description="The file has a column per replication.")
    outside: Outside = Field(
        default="refuse", description="What becomes of a row outside the ranges or the constraints."
    )
    dry_run: bool = Field(default=False, description="Show how the file would be read, and store nothing.")

    @property
    def decimal_mark(self) -> str | None:
        return {"point": ".", "comma": ",", None: None}[self.decimal]

    @property
    def column_map(self) -> dict[str, str | None]:
        return {} if self.columns is None else _column_map(self.columns)


class ExportOptions(BaseModel):
    all: bool = Field(
        default=False,
        description="Add the failed runs and the withdrawn results, and the columns `status` and `error`.",
    )


class PreviewRow(BaseModel):
    row: int = Field(description="As a spreadsheet numbers it.")
    point: ShownPoint
    values: dict[str, int | float] = Field(description="Under the headings that an export gives them.")
    error: str | None = Field(description="Why the row is a failed run.")
    withdrawn: bool = False


class Reading(BaseModel):
    """How a file was read."""

    sheet: str | None
    separator: str | None
    header_row: int | None
    units_row: int | None
    columns: list[FileColumn]
    preview: list[PreviewRow] = Field(description="The first results.")


class ImportReply(TellReply):
    """The counts are of rows. With a column per replication, each replication counts as a row."""

    model_config = ConfigDict(serialize_by_alias=True)

    import_id: str | None = Field(
        default=None, alias="import", description="For `withdraw`. Null if nothing was stored."
    )
    dry_run: bool = False
    failed: int = Field(default=0, description="The accepted rows that are failed runs.")
    withdrawn: int = Field(default=0, description="The accepted rows that the file marks as withdrawn.")
    outside: int = Field(default=0, description="The rows outside the space, whether kept or skipped.")
    skipped: int = Field(
        default=0, description="Unfinished trials, and the rows that `outside=skip` left out."
    )
    footer_rows: int = Field(
        default=0, description="Rows of averages, totals or remarks, which were left out."
    )
    ignored_columns: list[str] = Field(
        default=[], description='Their headings, or "#3" for one that has none.'
    )
    warnings: list[str] = Field(default=[], description="What may change the meaning of the results.")
    reading: Reading | None = None
