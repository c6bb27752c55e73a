"""Where the study of one call lives: on the server at SIMTELL_URL, or else in this process."""

import gc
import os
import weakref
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress

from simtell._client import Client
from simtell._connection import Connection
from simtell._errors import SimtellError
from simtell._study import Study

_IN_PROCESS_RETRY_SECONDS = 30


@contextmanager
def _no_collections() -> Iterator[None]:
    """Imports make many objects and no garbage, and collecting would add a fifth to their time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class Session:
    """Within `awake`, the service stays up between requests. A study that `is_kept` outlives this process."""

    def __init__(self, is_kept: bool) -> None:
        self.awake: Callable[[], AbstractContextManager[None]] = nullcontext
        self._is_kept = is_kept
        self.is_remote = bool(os.environ.get("SIMTELL_URL"))
        if self.is_remote:
            self.client = Client()
            return
        with _no_collections():
            from simtell_app.in_process.service import InProcessService
            from simtell_app.in_process.storage import ScratchDatabase, machine_database
        service = InProcessService(machine_database if is_kept else ScratchDatabase().opened)
        self.awake = service.awake
        self.client = Client._on(Connection("http://localhost", None, _IN_PROCESS_RETRY_SECONDS, service))

    def adopt(self, study: Study) -> None:
        """On a server, a study with no name lasts as long as something here refers to it."""
        if self.is_remote and not self._is_kept:
            weakref.finalize(study, _delete, study._hurried(), os.getpid())


def _delete(study: Study, owner: int) -> None:
    # A forked child has a copy of the finaliser.
    if os.getpid() == owner:
        with suppress(SimtellError):
            study.delete()
