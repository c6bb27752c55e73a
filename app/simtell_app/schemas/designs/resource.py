"""A design of any kind, as it is requested and read."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import BaseModel, Field

from simtell_app.schemas.base import Request
from simtell_app.schemas.designs.allocation import AllocationRequest, AllocationResult
from simtell_app.schemas.designs.bayes import BayesRequest, BayesResult
from simtell_app.schemas.designs.regular import RegularRequest, RegularResult

DesignRequest = Annotated[AllocationRequest | BayesRequest | RegularRequest, Field(discriminator="kind")]
DesignResult = AllocationResult | BayesResult | RegularResult
RESULT_TYPES: dict[str, type[DesignResult]] = {
    "allocation": AllocationResult,
    "bayes": BayesResult,
    "regular": RegularResult,
}


class DesignSummary(BaseModel):
    id: str
    kind: Literal["allocation", "bayes", "regular"]
    status: Literal["queued", "running", "done", "failed"]
    error: str | None = Field(description="Why it failed.")
    created_at: datetime


class Design(DesignSummary):
    request: DesignRequest
    result: DesignResult | None


class DesignPatch(Request):
    status: Literal["queued"] = Field(description="Try a failed design again.")
