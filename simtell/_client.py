"""The way in: a server's studies and designs."""

import os
from typing import Any, Self

from simtell._connection import Connection, segment
from simtell._design import Design
from simtell._replies import DesignState, StudyState
from simtell._study import Study

_DEFAULT_URL = "http://127.0.0.1:8000"


class Client:
    """A Simtell server. One client may be shared between threads.

    Parameters
    ----------
    url : By default `SIMTELL_URL`, or else http://127.0.0.1:8000.
    token : By default `SIMTELL_TOKEN`.
    retry_seconds : How long a request outlasts a restart or a 503. No request acts twice for being repeated.
        A server that has never answered gets two seconds.
    """

    def __init__(
        self, url: str | None = None, token: str | None = None, *, retry_seconds: float = 600
    ) -> None:
        self._connection = Connection(
            url or os.environ.get("SIMTELL_URL") or _DEFAULT_URL,
            os.environ.get("SIMTELL_TOKEN") if token is None else token,
            retry_seconds,
        )

    @classmethod
    def _on(cls, connection: Connection) -> Self:
        client = cls.__new__(cls)
        client._connection = connection
        return client

    @property
    def url(self) -> str:
        return self._connection.url

    def create_study(self, /, **definition: Any) -> Study:
        """Takes the fields of `POST /v1/studies`. The same name and definition give the existing study."""
        return self._study(self._connection.call("POST", "/v1/studies", definition, once=True))

    def study(self, name_or_id: str) -> Study:
        """An existing study."""
        return self._study(
            self._connection.call("GET", f"/v1/studies/{segment(name_or_id)}", query={"wait": 0})
        )

    def studies(self, search: str | None = None) -> list[StudyState]:
        """Every study as it stands, oldest first, or those whose name holds `search`."""
        return [StudyState(**item) for item in self._connection.items("/v1/studies", search=search)]

    def create_design(self, /, *, wait: bool = True, **request: Any) -> Design:
        """Takes the fields of `POST /v1/designs`. Unless `wait` is false, it ends with `Design.wait`."""
        reply = self._connection.call("POST", "/v1/designs", request, query={"wait": 0}, once=True)
        design = Design(self._connection, DesignState(**reply))
        return design.wait() if wait else design

    def design(self, design_id: str) -> Design:
        """An existing design."""
        reply = self._connection.call("GET", f"/v1/designs/{segment(design_id)}")
        return Design(self._connection, DesignState(**reply))

    def designs(self) -> list[DesignState]:
        """Every design, oldest first, without its request and result."""
        return [DesignState(**item) for item in self._connection.items("/v1/designs")]

    def health(self) -> dict[str, Any]:
        """The server's version, database, queue and sparse library."""
        return dict(self._connection.call("GET", "/health"))

    def ready(self) -> dict[str, Any]:
        """Raises `Unavailable` at once, with the cause, unless the server can compute."""
        return dict(self._connection.retrying_for(0).call("GET", "/ready"))

    def metrics(self) -> str:
        """In Prometheus's text format."""
        return self._connection.send("GET", "/metrics").text

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Client({self.url!r})"

    def _study(self, reply: dict[str, Any]) -> Study:
        return Study(self._connection, reply["id"], reply["name"])
