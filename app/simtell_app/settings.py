"""The `SIMTELL_*` environment variables of a server or a worker."""

import os
import re
from typing import Literal, Self

from platformdirs import user_data_path
from pydantic import Field, field_validator, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

PATH_PREFIX = r"(/[A-Za-z0-9_~-][A-Za-z0-9._~-]*)*"


def _default_database_url() -> str:
    return f"sqlite:///{user_data_path('simtell', appauthor=False) / 'simtell.db'}"


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="SIMTELL_", env_ignore_empty=True, hide_input_in_errors=True)

    database_url: str = Field(default_factory=_default_database_url, repr=False)
    broker_url: str | None = Field(default=None, repr=False)
    token: str | None = Field(default=None, repr=False)
    read_token: str | None = Field(default=None, repr=False)
    root_path: str = ""
    # More than the cores of a small machine, so that a few slow jobs leave room for a quick one.
    job_processes: int = Field(default=max(4, min(os.cpu_count() or 1, 8)), ge=1)
    job_threads: int = Field(default=1, ge=1)
    job_memory_mb: int = Field(default=4096, ge=1)
    job_seconds: float = Field(default=600, gt=0)
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    # Only checked here: the numerics read it from the environment.
    factorization: Literal["cholmod", "superlu"] = "cholmod"

    @field_validator("log_level", "factorization", mode="before")
    @classmethod
    def _any_case(cls, choice: str) -> str:
        return choice.strip().lower()

    @field_validator("root_path")
    @classmethod
    def _is_a_path(cls, text: str) -> str:
        path = f"/{text.strip('/')}".rstrip("/")
        if not re.fullmatch(PATH_PREFIX, path):
            raise ValueError("Give the proxy's prefix as a plain path, such as /simtell.")
        return path

    @field_validator("broker_url")
    @classmethod
    def _is_redis(cls, url: str | None) -> str | None:
        if url is not None and not url.startswith(("redis://", "rediss://")):
            raise ValueError("The broker is Redis: the URL starts with redis:// or rediss://.")
        return url

    @model_validator(mode="after")
    def _read_token_is_weaker(self) -> Self:
        if self.read_token is not None and self.token in (None, self.read_token):
            raise ValueError("SIMTELL_READ_TOKEN needs a different SIMTELL_TOKEN beside it.")
        return self
