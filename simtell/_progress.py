"""Progress: one live line in a notebook or on a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from importlib import import_module

from simtell._replies import StudyState
from simtell._summary import progress_line

OnProgress = Callable[[StudyState], object]

_SHORTEST_LOG_SECONDS = 1
_LONGEST_LOG_SECONDS = 60


def showing_progress() -> AbstractContextManager[OnProgress]:
    """Gives a function for `on_progress`."""
    if _is_in_a_notebook():
        return _notebook_line()
    return _live_line() if sys.stderr is not None and sys.stderr.isatty() else _log_lines()


def _is_in_a_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@contextmanager
def _notebook_line() -> Iterator[OnProgress]:
    line = import_module("IPython.display").display({"text/plain": "Starting"}, raw=True, display_id=True)
    try:
        yield lambda state: line.update({"text/plain": progress_line(state.model_dump())}, raw=True)
    finally:
        line.update({"text/plain": ""}, raw=True)


@contextmanager
def _live_line() -> Iterator[OnProgress]:
    from rich.console import Console
    from rich.live import Live
    from rich.spinner import Spinner
    from rich.text import Text

    spinner = Spinner("line")
    # What is printed meanwhile goes above the line. Output that was sent to a file must stay there.
    shares_terminal = sys.stdout is not None and sys.stdout.isatty()
    console = Console(stderr=True, soft_wrap=True)
    with Live(spinner, console=console, transient=True, redirect_stdout=shares_terminal):
        yield lambda state: spinner.update(text=Text(progress_line(state.model_dump())))


@contextmanager
def _log_lines() -> Iterator[OnProgress]:
    started = due = time.monotonic()
    last_line = ""

    def show(state: StudyState) -> None:
        nonlocal due, last_line
        now = time.monotonic()
        if (
            now >= due
            and state.replications_used
            and (line := progress_line(state.model_dump())) != last_line
        ):
            print(line, file=sys.stderr, flush=True)
            due = now + min(max((now - started) / 10, _SHORTEST_LOG_SECONDS), _LONGEST_LOG_SECONDS)
            last_line = line

    yield show
