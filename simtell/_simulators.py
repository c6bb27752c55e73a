"""Calling a user's simulator, here or in a process of its own."""

import inspect
import multiprocessing
import os
import pickle
import signal
import traceback
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection as Pipe
from typing import Any

from simtell._errors import SimtellError, TrialFailed
from simtell._outputs import Bug, plain_data

Simulate = Callable[..., Any]

_IMPORTABLE = (
    "With processes=True, define `simulate` at the top level of a module or a script, "
    'and start the study under `if __name__ == "__main__":`.'
)


def takes(simulate: Simulate, arguments: int) -> bool:
    """Whether it can be called with so many. One whose signature is hidden may take any."""
    try:
        inspect.signature(simulate).bind(*[None] * arguments)
    except TypeError:
        return False
    except ValueError:
        pass
    return True


def _is_ours(file: str) -> bool:
    return os.path.dirname(file) == os.path.dirname(__file__)


class Simulator:
    """Gives plain data, or raises `TrialFailed`."""

    def __init__(self, simulate: Simulate, keep_names: bool) -> None:
        self._simulate, self._keep_names = simulate, keep_names

    def __call__(self, *arguments: Any) -> Any:
        try:
            return plain_data(self._simulate(*arguments), keep_names=self._keep_names)
        except TrialFailed:
            raise
        except Exception as error:
            # Without the lines of carets, which point at nothing once the message is quoted in a sentence.
            frames = [
                each for each in traceback.extract_tb(error.__traceback__) if not _is_ours(each.filename)
            ]
            trace = "".join(
                traceback.format_list(
                    [(each.filename, each.lineno or 0, each.name, each.line) for each in frames]
                )
            )
            message = f"{type(error).__name__}: {error}\nTraceback (most recent call last):\n{trace}"
            raise Bug(message.rstrip()) from error


def _serve(simulator: Simulator, pipe: Pipe) -> None:
    # Ctrl-C is the parent's to act on. Unlike SIG_IGN, a handler is not passed on to the simulator's programs.
    signal.signal(signal.SIGINT, lambda *_: None)
    with suppress(EOFError, ConnectionError):
        pipe.send("ready")
        while True:
            arguments = pipe.recv()
            try:
                pipe.send(simulator(*arguments))
            except TrialFailed as failure:
                # The parent may not be able to rebuild a user's own subclass.
                pipe.send((Bug if isinstance(failure, Bug) else TrialFailed)(str(failure)))


class SimulatorProcess:
    """Unlike in a `ProcessPoolExecutor`, a crash fails only its own trial, and a simulation can be killed."""

    def __init__(self, simulator: Simulator) -> None:
        try:
            pickle.dumps(simulator)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise SimtellError(f"{_IMPORTABLE} ({error})") from None
        self._simulator = simulator
        self._is_killed = False
        self._start()

    def _start(self) -> None:
        # Forking a process that has threads can deadlock.
        context = multiprocessing.get_context("spawn")
        self._pipe, far_end = context.Pipe()
        process = context.Process(target=_serve, args=(self._simulator, far_end))
        process.start()
        far_end.close()
        self._process, self._is_ready = process, False

    def __call__(self, *arguments: Any) -> Any:
        if self._pipe.closed and not self._is_killed:
            self._start()
        try:
            self._is_ready = self._is_ready or bool(self._pipe.recv())
            self._pipe.send(arguments)
            returned = self._pipe.recv()
        except (EOFError, OSError):
            self._pipe.close()
            self._process.join()
            if not self._is_ready:
                raise SimtellError(f"A simulator's process could not start. {_IMPORTABLE}") from None
            raise TrialFailed(
                f"The simulator's process died, with exit code {self._process.exitcode}."
            ) from None
        if isinstance(returned, TrialFailed):
            raise returned
        return returned

    def kill(self) -> None:
        self._is_killed = True
        self._process.kill()
        self._process.join()
