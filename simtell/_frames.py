"""DataFrames in and out. pandas is imported only to make one."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator, Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeGuard

from simtell._errors import SimtellError

if TYPE_CHECKING:
    from pandas import DataFrame

    from simtell._replies import Reply, ResultRecord

Row = dict[str, Any]

# Columns that say something about a row's outputs, and are none themselves.
BOOKKEEPING = ("n", "mean", "variance", "std", "sd", "std_error", "seed", "time", "error", "status", "trial")


def is_dataframe(value: object) -> TypeGuard[DataFrame]:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.DataFrame)


def _with_its_index(frame: DataFrame) -> DataFrame:
    """After a `groupby` or a `set_index`, the parameters are in the index."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(named) if named else frame


def as_csv(frame: DataFrame) -> bytes:
    return str(_with_its_index(frame).to_csv(index=False)).encode()


def numeric_columns(frame: DataFrame) -> list[str]:
    return [str(name) for name in frame.select_dtypes(["number", "bool"]).columns]


def rows_of(points: Iterable[Mapping[str, Any]] | DataFrame) -> Any:
    return _with_its_index(points).to_dict("records") if is_dataframe(points) else points


def as_dataframe(rows: Iterable[Row]) -> DataFrame:
    try:
        pandas = import_module("pandas")
    except ImportError:
        raise SimtellError("A DataFrame needs pandas: pip install pandas") from None
    return pandas.DataFrame(list(rows))


def record_row(record: Reply) -> Row:
    fields = record.model_dump()
    point = fields.pop("point", {})
    named = fields.pop("named_outputs", {})
    if isinstance(fields.get("outputs"), dict):
        named = fields.pop("outputs")
    row = dict(point) if isinstance(point, dict) else {"point": point}
    row |= {name: figures["mean"] for name, figures in named.items()}
    for name, figures in named.items():
        _add(row, {f"{name}_{field}": value for field, value in figures.items() if field != "mean"})
    if named:
        # These only repeat the first objective's columns.
        repeated = {field for figures in named.values() for field in figures} | {"outputs"}
        fields = {field: value for field, value in fields.items() if field not in repeated}
    return _add(row, fields)


def replication_rows(result: ResultRecord) -> Iterator[Row]:
    """A row for each raw output. A summary or a failure has one row."""
    about = {"withdrawn": True} if result.withdrawn else {}
    if result.error is not None:
        yield _add(dict(result.point), {"error": result.error, **about})
    elif result.outputs is None:
        row = {**result.point, **{name: told.mean for name, told in result.named_outputs.items()}}
        variances = {f"{name}.variance": told.variance for name, told in result.named_outputs.items()}
        figures = variances or {"mean": result.mean, "variance": result.variance}
        yield _add(row, {"n": result.n, **figures, "time": result.time, **about})
    else:
        columns: dict[str, Any] = {name: told.values for name, told in result.named_outputs.items()}
        time = result.time and result.time / len(result.outputs)
        for index, output in enumerate(result.outputs):
            row = {**result.point, **{name: values and values[index] for name, values in columns.items()}}
            seed = result.seeds and result.seeds[index]
            yield _add(row, {"output": None if columns else output, "seed": seed, "time": time, **about})


def _add(row: Row, fields: Mapping[str, Any]) -> Row:
    """The user's names come first: a field that would take one gains an underscore. Empty fields make no column."""
    for field, value in fields.items():
        if value is not None:
            while field in row:
                field += "_"
            row[field] = value
    return row
