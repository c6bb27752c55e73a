"""Giving a command its client, and ending it with one clear line if it fails or is interrupted."""

from __future__ import annotations

import logging
import os
import signal
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from simtell_app.cli.own_server import own_server
from simtell_app.cli.terminal import Failure, remark

if TYPE_CHECKING:
    from simtell import Client

_INTERRUPTED = 128 + signal.SIGINT
_RETRY_SECONDS = 10


def _interrupt_on_any_request_to_stop() -> None:
    """A scheduler's SIGTERM and a closed terminal get the same orderly end as Ctrl-C. `nohup` is respected."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if sys.platform == "win32":
        signal.signal(signal.SIGBREAK, signal.default_int_handler)
    elif signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, signal.default_int_handler)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        remark(record.getMessage())


@contextmanager
def _client_notices() -> Iterator[None]:
    log, handler = logging.getLogger("simtell"), _Notices()
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)


@contextmanager
def connected(
    environment: Mapping[str, str] = os.environ,
    *,
    scratch: bool = False,
    retry_seconds: float = _RETRY_SECONDS,
    if_interrupted: str = "Interrupted.",
) -> Iterator[Client]:
    """A client of the server at SIMTELL_URL, or else of one that is started for the occasion.

    A `scratch` one has a temporary database.
    """
    _interrupt_on_any_request_to_stop()
    try:
        from simtell import Client, SimtellError

        with _client_notices(), ExitStack() as stack:
            if not (url := environment.get("SIMTELL_URL")):
                # Nobody would start this one again.
                retry_seconds = _RETRY_SECONDS
                url = stack.enter_context(own_server(environment, scratch=scratch))
            try:
                with Client(url, environment.get("SIMTELL_TOKEN", ""), retry_seconds=retry_seconds) as client:
                    yield client
            except SimtellError as error:
                hint = " Set SIMTELL_TOKEN." if getattr(error, "status", None) == 401 else ""
                raise Failure(f"{error}{hint}") from None
    except KeyboardInterrupt:
        remark(if_interrupted)
        sys.exit(_INTERRUPTED)
