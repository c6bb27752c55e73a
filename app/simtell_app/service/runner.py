"""What the API needs of whatever runs its jobs."""

from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from typing import Literal, Protocol

from simtell_app.service.leases import Job


class Runner(Protocol):
    """Used from the event loop's thread alone."""

    @property
    def name(self) -> Literal["embedded", "celery"]: ...

    @property
    def reachable(self) -> bool:
        """False while nudges are known not to get through."""

    def running(self, on_done: Callable[[str], None]) -> AbstractAsyncContextManager[None]:
        """`on_done` gets the id of each job that has run. It is a courtesy, and may be missed."""

    def nudge(self, job: Job, study_id: str | None = None) -> None:
        """Never blocks, and may be lost. `study_id` names the study whose cached model would help the job."""
