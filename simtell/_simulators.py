"""Calling a user's simulator, here or in a process of its own, and turning what it does into a result."""

import json
import math
import multiprocessing
import pickle
import signal
import traceback
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection as Pipe
from typing import Any

from simtell._connection import as_json
from simtell._errors import SimtellError, TrialFailed
from simtell._replies import Trial

Simulate = Callable[[Trial], Any]
Result = dict[str, Any]

_IMPORTABLE = (
    "With processes=True, define `simulate` at the top level of a module or a script, "
    'and call `optimize` under `if __name__ == "__main__":`.'
)


def result_of(simulate: Simulate, trial: Trial) -> Result:
    """The fields to tell: outputs, a summary or an error."""
    try:
        return _as_result(simulate(trial))
    except TrialFailed as failure:
        return {"error": str(failure)}
    except Exception as error:
        # Without the lines of carets, which point at nothing once the message is quoted in a sentence.
        frames = traceback.extract_tb(error.__traceback__)[1:]
        trace = traceback.format_list(
            [(each.filename, each.lineno or 0, each.name, each.line) for each in frames]
        )
        return {"error": f"{type(error).__name__}: {error}\n{''.join(trace)}".rstrip()}


def _as_result(returned: Any) -> Result:
    if returned is None:
        raise TrialFailed("The simulator returned None. Return its outputs, one number per replication.")
    # A copy, too: the simulator may reuse its array.
    plain = json.loads(as_json(returned))
    if isinstance(plain, dict):
        return plain
    outputs = plain if isinstance(plain, list) else [plain]
    if not outputs:
        raise TrialFailed("The simulator gave no outputs.")
    for output in outputs:
        if not (isinstance(output, int | float) and math.isfinite(output)):
            raise TrialFailed(
                f"The simulator gave {output!r:.80} as an output, which is not a finite number."
            )
    return {"outputs": [float(output) for output in outputs]}


def _serve(simulate: Simulate, pipe: Pipe) -> None:
    # Ctrl-C is the parent's to act on. Unlike SIG_IGN, a handler is not passed on to the simulator's programs.
    signal.signal(signal.SIGINT, lambda *_: None)
    with suppress(EOFError, ConnectionError):
        pipe.send("ready")
        while True:
            pipe.send(result_of(simulate, pipe.recv()))


class SimulatorProcess:
    """Unlike in a `ProcessPoolExecutor`, a crash fails only its own trial, and a simulation can be killed."""

    def __init__(self, simulate: Simulate) -> None:
        try:
            pickle.dumps(simulate)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise SimtellError(f"{_IMPORTABLE} ({error})") from None
        self._simulate = simulate
        self._is_killed = False
        self._start()

    def _start(self) -> None:
        # Forking a process that has threads can deadlock.
        context = multiprocessing.get_context("spawn")
        self._pipe, far_end = context.Pipe()
        process = context.Process(target=_serve, args=(self._simulate, far_end))
        process.start()
        far_end.close()
        self._process, self._is_ready = process, False

    def __call__(self, trial: Trial) -> Result:
        if self._pipe.closed and not self._is_killed:
            self._start()
        try:
            self._is_ready = self._is_ready or bool(self._pipe.recv())
            self._pipe.send(trial)
            return dict(self._pipe.recv())
        except (EOFError, OSError):
            self._pipe.close()
            self._process.join()
        if not self._is_ready:
            raise SimtellError(f"A simulator's process could not start. {_IMPORTABLE}")
        return {"error": f"The simulator's process died, with exit code {self._process.exitcode}."}

    def kill(self) -> None:
        self._is_killed = True
        self._process.kill()
        self._process.join()
