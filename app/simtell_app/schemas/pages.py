"""Lists, a page at a time."""

from typing import Generic, Literal, TypeVar

from pydantic import BaseModel, Field

from simtell_app.schemas import limits
from simtell_app.schemas.base import Request

Item = TypeVar("Item")


class PageQuery(Request):
    limit: int = Field(default=100, ge=1, le=limits.ITEMS_PER_PAGE)
    cursor: str | None = Field(
        default=None, pattern=r"^[0-9]{1,18}$", description="The `next_cursor` of the page before."
    )
    order: Literal["oldest", "newest"] = Field(default="oldest", description="Which come first.")


class Page(BaseModel, Generic[Item]):
    """Oldest first, unless another `order` was asked for."""

    items: list[Item]
    next_cursor: str | None = Field(description="Null on the last page.")
