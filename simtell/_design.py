"""A design on the server."""

from collections.abc import Iterable
from typing import Any, Self

from simtell._connection import JOB_SECONDS, Connection
from simtell._errors import DesignFailed
from simtell._replies import DesignEstimate, DesignState

_WAIT_SECONDS = 30


class Design:
    """A plan made before any data. Get one from `Client.create_design` or `Client.design`."""

    def __init__(self, connection: Connection, state: DesignState) -> None:
        self.id = state.id
        self._connection = connection
        self._state = state
        self._path = f"/v1/designs/{state.id}"

    @property
    def result(self) -> dict[str, Any]:
        """`points` and the rest, by the kind of design. It waits for them if need be."""
        return self.wait()._state.result or {}

    def read(self, wait: float = 0) -> DesignState:
        """How it stands, after at most `wait` seconds for it to end."""
        if self._state.status != "done":
            reply = self._connection.call("GET", self._path, query={"wait": wait}, wait=wait)
            self._state = DesignState(**reply)
        return self._state

    def wait(self) -> Self:
        """Until it is done. Raises `DesignFailed` if it fails."""
        while (state := self.read(_WAIT_SECONDS)).status != "done":
            if state.status == "failed":
                raise DesignFailed(f"Design {self.id} failed. {state.error}")
        return self

    def retry(self) -> Self:
        """Queue a failed design again, as after the server's limits have been raised."""
        self._state = DesignState(**self._connection.call("PATCH", self._path, {"status": "queued"}))
        return self

    def estimate(self, observations: Iterable[Any], at: Iterable[float] | None = None) -> DesignEstimate:
        """From a row (y, y', ...) or a number per point of a `regular` design. A reconstruction needs `at`."""
        body = {"observations": observations, "at": at}
        return DesignEstimate(
            **self._connection.call("POST", f"{self._path}/estimate", body, wait=JOB_SECONDS)
        )

    def delete(self) -> None:
        self._connection.send("DELETE", self._path)

    def __repr__(self) -> str:
        return f"<Design {self.id}>"
