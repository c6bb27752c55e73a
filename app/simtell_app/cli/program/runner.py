"""Running a program for a trial, with no shell in between."""

import logging
import os
import random
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from tempfile import TemporaryFile
from typing import IO, Any

import psutil

from simtell import StudyState, Trial, TrialFailed
from simtell_app.cli.program.arguments import Template, trial_json
from simtell_app.cli.program.outputs import read_outputs
from simtell_app.cli.terminal import Failure

log = logging.getLogger("simtell")

_COMPLAINT_BYTES = 1000
_OUTPUT_BYTES = 256 * 2**20


def check_executable(name: str) -> None:
    if "{" in name or shutil.which(name):
        return
    if not os.path.isfile(name):
        raise Failure(
            f"There is no program {name!r}. Give it and each of its arguments as separate words, after --."
        )
    if not os.access(name, os.X_OK):
        raise Failure(f"{name} is not executable. Use chmod +x, or put its interpreter before it.")
    raise Failure(f"{name} is not on the PATH. For the one in this folder, write ./{name}.")


def _kill_with_descendants(process: subprocess.Popen[bytes]) -> None:
    """The group holds those whose parents have gone; the family tree, those that left the group."""
    family = []
    with suppress(psutil.Error):
        parent = psutil.Process(process.pid)
        family = [parent, *parent.children(recursive=True)]
    if sys.platform != "win32":
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    for member in family:
        with suppress(psutil.Error):
            member.kill()


def _ending(file: IO[bytes]) -> str:
    file.seek(max(file.seek(0, os.SEEK_END) - _COMPLAINT_BYTES, 0))
    return file.read().decode(errors="replace").strip()


def _how_it_ended(code: int) -> str:
    if code > 0:
        return f"exited with code {code}"
    return f"was killed by signal {-code} ({signal.strsignal(-code)})"


def _is_constant(outputs: list[Any]) -> bool:
    """Beyond chance, by which counts can well be equal."""
    first = outputs[0]
    return isinstance(first, float) and not first.is_integer() and outputs.count(first) == len(outputs) > 2


class Program:
    """Safe to share between threads."""

    def __init__(self, command: Sequence[str], timeout: float | None, study: StudyState) -> None:
        names = [parameter["name"] for parameter in study.parameters]
        self._template = Template(command, names)
        self._timeout = timeout
        self._batch = study.replications
        self._running: set[subprocess.Popen[bytes]] = set()
        self._lock = threading.Lock()
        self._is_closed = False
        self._has_doubted = False
        for name in self._template.unknown_names():
            raise Failure(
                f"{{{name}}} is not a parameter ({', '.join(names)}), nor seed, replications or time. "
                f"To pass it on as it is, write {{{{{name}}}}}."
            )
        if self._template.uses("time") and study.goal.get("effort") != "time":
            raise Failure('{time} has a value only in a study whose goal has "effort": "time".')

    def close(self) -> None:
        """Kill whatever still runs."""
        with self._lock:
            self._is_closed = True
            for process in self._running:
                _kill_with_descendants(process)

    def simulate(self, trial: Trial) -> list[Any] | dict[str, Any]:
        result = self._run(trial)
        if isinstance(result, dict):
            return result
        if trial.time is not None:
            return {"outputs": result, "time": trial.time}
        if len(result) not in (1, trial.replications, self._batch):
            self._doubt(
                f"The program printed {len(result)} numbers for {trial.replications} replications. "
                "Each counts as one, so send any other number to stderr."
            )
        # Drawn from the trial's seed, so that they repeat with it, as common random numbers need.
        seeds = random.Random(trial.seed)
        while len(result) < trial.replications and not self._template.uses("replications"):
            rest = {"seed": seeds.randrange(1, 2**31), "replications": trial.replications - len(result)}
            more = self._run(trial.model_copy(update=rest))
            if isinstance(more, dict):
                raise TrialFailed("The program printed outputs in one run and a summary in the next.")
            result += more
        if _is_constant(result) and not (self._template.uses("seed") or self._template.uses("json")):
            self._doubt(
                "The program gave the same output in every replication. If it is random, pass it {seed}; "
                'if not, set "replications": 1.'
            )
        return result

    def _doubt(self, message: str) -> None:
        with self._lock:
            is_first, self._has_doubted = not self._has_doubted, True
        if is_first:
            log.warning("%s", message)

    def _run(self, trial: Trial) -> list[Any] | dict[str, Any]:
        # Files, as pipes would stay open for as long as any process that the program left behind.
        with TemporaryFile() as given, TemporaryFile() as printed, TemporaryFile() as complaints:
            given.write(f"{trial_json(trial)}\n".encode())
            given.seek(0)
            trouble = self._execute(
                self._template.fill(trial), stdin=given, stdout=printed, stderr=complaints
            )
            if trouble:
                raise TrialFailed(f"The program {trouble}. {_ending(complaints) or _ending(printed)}".strip())
            if printed.seek(0, os.SEEK_END) > _OUTPUT_BYTES:
                raise TrialFailed(
                    f"The program printed over {_OUTPUT_BYTES // 2**20} MiB. Send its log to stderr."
                )
            printed.seek(0)
            return read_outputs(printed.read().decode("utf-8-sig", errors="replace"))

    def _execute(self, arguments: list[str], **streams: Any) -> str | None:
        """What went wrong, if anything did."""
        with self._lock:
            if self._is_closed:
                return "was stopped"
            try:
                process = subprocess.Popen(arguments, start_new_session=True, **streams)
            except OSError as error:
                return f"could not be started: {error.strerror}"
            self._running.add(process)
        try:
            code = process.wait(self._timeout)
            return _how_it_ended(code) if code else None
        except subprocess.TimeoutExpired:
            return f"timed out after {self._timeout:g} s"
        finally:
            with self._lock:
                self._running.discard(process)
                if process.returncode is None:
                    _kill_with_descendants(process)
            process.wait()
