"""What the service says of itself."""

from typing import Literal

from pydantic import BaseModel, Field


class Health(BaseModel):
    status: Literal["ok"] = "ok"
    version: str
    database: str = Field(examples=["sqlite", "postgresql"])
    queue: Literal["embedded", "celery"]
    factorization: Literal["cholmod", "superlu"]


class Readiness(BaseModel):
    status: Literal["ready"] = "ready"
    workers: int = Field(description="The workers heard from in the last few seconds.")
