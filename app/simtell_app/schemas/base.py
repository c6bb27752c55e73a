"""The strict building blocks of every request."""

from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, Strict

from simtell_app.schemas import limits


class Request(BaseModel):
    """An unknown field is an error, so a typo is never ignored."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


def _whole_float_as_int(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _storable(text: str) -> str:
    if "\0" in text:
        raise ValueError("Text cannot hold the NUL character.")
    return text


def whole(low: int, high: int) -> Any:
    """The constraints of an integer from `low` to `high`, for `Annotated[int, whole(...), ACCEPT_5_0]`."""
    return Field(ge=low, le=high, strict=True)


# Languages without an integer type write 5 as 5.0. Booleans and strings stay errors.
ACCEPT_5_0 = BeforeValidator(_whole_float_as_int)
STORABLE = AfterValidator(_storable)

Number = Annotated[float, Field(strict=True, ge=-limits.MAGNITUDE, le=limits.MAGNITUDE)]
Positive = Annotated[float, Field(strict=True, gt=0, le=limits.MAGNITUDE)]
NonNegative = Annotated[float, Field(strict=True, ge=0, le=limits.MAGNITUDE)]
Integer = Annotated[int, whole(-(2**53), 2**53), ACCEPT_5_0]
Count = Annotated[int, whole(1, limits.BUDGET), ACCEPT_5_0]
Seed = Annotated[int, whole(0, 2**64 - 1), ACCEPT_5_0]
Flag = Annotated[bool, Strict()]
Name = Annotated[str, Field(min_length=1, max_length=200), STORABLE]
