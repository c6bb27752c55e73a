"""Kernels and functions of one variable, as goals and designs state them."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from simtell_app.schemas import limits
from simtell_app.schemas.base import Number, Positive, Request
from simtell_app.schemas.errors import Invalid

KernelFamily = Literal["gaussian", "exponential", "matern32", "matern52", "linear", "cosine"]


class KernelSpec(Request):
    """A covariance: `variance` times the product over axes of the family's correlation."""

    family: KernelFamily
    theta: list[Positive] = Field(
        min_length=1,
        max_length=limits.PARAMETERS,
        description="How fast the correlation falls, in the axes' own units: one per axis, or one for all.",
    )
    variance: Positive = 1.0

    def check_dimension(self, dimension: int, pointer: str) -> None:
        if len(self.theta) not in (1, dimension):
            raise Invalid(
                f"{pointer}/theta", f"Give one theta, or one per axis ({dimension}), not {len(self.theta)}."
            )


class Polynomial(Request):
    polynomial: list[Number] = Field(
        min_length=1, max_length=50, description="c0, c1, ... of c0 + c1·x + ..."
    )


class Table(Request):
    """A function given by its values `y` at rising `x`."""

    x: list[Number] = Field(min_length=2, max_length=limits.DESIGN_SITES)
    y: list[Number] = Field(min_length=2, max_length=limits.DESIGN_SITES)

    @model_validator(mode="after")
    def _is_a_function(self) -> Self:
        if len(self.x) != len(self.y):
            raise Invalid("/y", f"Give one y per x: there are {len(self.x)} x and {len(self.y)} y.")
        for index, (left, right) in enumerate(pairwise(self.x), start=1):
            if right <= left:
                raise Invalid(f"/x/{index}", f"x must rise, but {right} follows {left}.")
        return self


def _form(function: Any) -> str:
    if isinstance(function, dict | Request):
        return "Polynomial" if "polynomial" in dict(function) else "Table"
    return "Number"


FunctionSpec = Annotated[
    Annotated[Number, Tag("Number")]
    | Annotated[Polynomial, Tag("Polynomial")]
    | Annotated[Table, Tag("Table")],
    Discriminator(_form),
]
