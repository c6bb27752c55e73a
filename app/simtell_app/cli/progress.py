"""Progress on standard error: one live line on a terminal, and a line now and then in a log."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.live import Live
from rich.spinner import Spinner
from rich.text import Text

from simtell import StudyState
from simtell_app.cli.terminal import plain, remark
from simtell_app.cli.wording import progress_line

OnProgress = Callable[[StudyState], None]

_SHORTEST_LOG_SECONDS = 1
_LONGEST_LOG_SECONDS = 60


class _Notices(logging.Handler):
    def __init__(self, write: Callable[[str], None]) -> None:
        super().__init__()
        self._write = write

    def emit(self, record: logging.LogRecord) -> None:
        self._write(plain(record.getMessage()))


@contextmanager
def _client_notices(write: Callable[[str], None]) -> Iterator[None]:
    log, handler = logging.getLogger("simtell"), _Notices(write)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)


@contextmanager
def _live_line() -> Iterator[OnProgress]:
    console, spinner = Console(stderr=True), Spinner("line")

    def show(state: StudyState) -> None:
        spinner.update(text=Text(plain(progress_line(state))))

    with (
        Live(spinner, console=console, transient=True, redirect_stdout=False),
        _client_notices(lambda notice: console.print(Text(notice), soft_wrap=True)),
    ):
        yield show


@contextmanager
def _log_lines() -> Iterator[OnProgress]:
    started = due = time.monotonic()
    last_line = ""

    def show(state: StudyState) -> None:
        nonlocal due, last_line
        now, line = time.monotonic(), progress_line(state)
        if now >= due and line != last_line and state.replications_used:
            remark(line)
            due = now + min(max((now - started) / 10, _SHORTEST_LOG_SECONDS), _LONGEST_LOG_SECONDS)
            last_line = line

    with _client_notices(remark):
        yield show


@contextmanager
def showing_progress() -> Iterator[OnProgress]:
    with _live_line() if sys.stderr.isatty() else _log_lines() as show:
        yield show
