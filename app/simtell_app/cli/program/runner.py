"""Running a program for a trial, with no shell in between."""

import logging
import os
import shutil
import signal
import subprocess
import threading
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import IO, Any

from simtell import StudyState, Trial, TrialFailed
from simtell._answer import Answer
from simtell._format import count
from simtell._outputs import required_outputs
from simtell_app.cli.program.arguments import Template, trial_json
from simtell_app.cli.program.named_outputs import NamedOutputs
from simtell_app.cli.program.outputs import Printed, read_outputs
from simtell_app.cli.terminal import Failure
from simtell_app.schemas.errors import Invalid
from simtell_app.spreadsheets.encoding import decode
from simtell_workers.processes import Family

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


def _ending(file: IO[bytes]) -> str:
    file.seek(max(file.seek(0, os.SEEK_END) - _COMPLAINT_BYTES, 0))
    return _text(file.read()).strip()


def _text(content: bytes) -> str:
    try:
        return decode(content)
    except Invalid:
        return content.decode(errors="replace")


def _results_file(folder: str) -> Path:
    """The program may have added an ending to the path, or made a folder of it."""
    files = [path for path in Path(folder).rglob("*") if path.is_file()]
    if len(files) != 1:
        wrote = ", ".join(sorted(path.name for path in files)[:5]) or "none"
        raise TrialFailed(f"The program must write one file at {{results}}. It wrote {wrote}.")
    return files[0]


def _how_it_ended(code: int) -> str:
    if code > 0:
        # Windows reports a crash as a status that is known in hexadecimal, such as 0xC0000005.
        return f"exited with code {code}" if code < 2**31 else f"crashed with status 0x{code:X}"
    return f"was killed by signal {-code} ({signal.strsignal(-code)})"


def _is_constant(outputs: list[Any]) -> bool:
    """Beyond chance, by which counts can well be equal."""
    first = outputs[0]
    values = first.values() if isinstance(first, dict) else [first]
    has_fraction = any(isinstance(value, float) and not value.is_integer() for value in values)
    return has_fraction and outputs.count(first) == len(outputs) > 2


class Program:
    """Safe to share between threads. One that `reads_seeds` finds a trial's `seeds` in its JSON."""

    def __init__(
        self, command: Sequence[str], timeout: float | None, study: StudyState, reads_seeds: bool = False
    ) -> None:
        names = [parameter["name"] for parameter in study.parameters]
        self._template = Template(command, names)
        self._reads_seeds = reads_seeds or self._template.uses("seeds")
        answer = Answer(study.model_dump())
        self._named = NamedOutputs(answer.units, required_outputs(answer)) if study.outputs else None
        self._timeout = timeout
        self._batch = study.replications
        self._running: set[Family] = set()
        self._lock = threading.Lock()
        self._is_closed = False
        self._has_doubted = False
        for name in self._template.unknown_names():
            raise Failure(
                f"{{{name}}} is not a parameter ({', '.join(names)}), nor seed, seeds, replications, time or results. "
                f"To pass it on as it is, write {{{{{name}}}}}."
            )
        if self._template.uses("time") and study.goal.get("effort") != "time":
            raise Failure('{time} has a value only in a study whose goal has "effort": "time".')

    def close(self) -> None:
        """Kill whatever still runs."""
        with self._lock:
            self._is_closed = True
            for process in self._running:
                process.kill_all()

    def simulate(self, trial: Trial) -> Printed:
        is_per_seed = trial.seeds is not None and not self._reads_seeds
        result = self._replicate(trial, 0) if is_per_seed else self._run(trial)
        if isinstance(result, dict):
            return result
        if trial.time is not None:
            return {"outputs": result, "time": trial.time}
        if len(result) not in (1, self._batch, 1 if is_per_seed else trial.replications):
            self._doubt(
                f"The program printed {len(result)} {'results' if self._named else 'numbers'} for "
                f"{count(1 if is_per_seed else trial.replications, 'replication')}. Each counts as one, so send any "
                f"other number to stderr{'' if self._named else ', or list `outputs` by name in the study'}."
            )
        sizes_its_batch = self._template.uses("replications") or self._reads_seeds
        seeds, runs = trial.replication_seeds(), 1
        while len(result) < trial.replications and (is_per_seed or not sizes_its_batch):
            rest = {"seed": seeds[runs], "replications": trial.replications - len(result)}
            more = (
                self._replicate(trial, len(result))
                if is_per_seed
                else self._run(trial.model_copy(update=rest))
            )
            if isinstance(more, dict):
                raise TrialFailed("The program printed outputs in one run and a summary in the next.")
            result, runs = result + more, runs + 1
        if _is_constant(result) and not (
            self._reads_seeds or any(map(self._template.uses, ("seed", "json")))
        ):
            self._doubt(
                "The program gave the same output in every replication. If it is random, pass it {seed}; "
                'if not, set "deterministic": true.'
            )
        return result[: len(trial.seeds)] if trial.seeds else result

    def _replicate(self, trial: Trial, index: int) -> list[Any]:
        """A run on one of the trial's shared seeds."""
        seed = trial.replication_seeds()[index]
        result = self._run(trial.model_copy(update={"seed": seed, "seeds": [seed], "replications": 1}))
        if isinstance(result, list):
            return result
        if result.get("n") != 1 or "mean" not in result:
            raise TrialFailed(
                "With common random numbers the program must print raw outputs, and not a summary."
            )
        return [result["mean"]]

    def _doubt(self, message: str) -> None:
        with self._lock:
            is_first, self._has_doubted = not self._has_doubted, True
        if is_first:
            log.warning("%s", message)

    def _run(self, trial: Trial) -> Printed:
        with ExitStack() as stack:
            # Files, as pipes would stay open for as long as any process that the program left behind.
            given, printed, complaints = (stack.enter_context(TemporaryFile()) for _ in range(3))
            folder = ""
            if self._template.uses("results"):
                folder = stack.enter_context(
                    TemporaryDirectory(prefix="simtell-", ignore_cleanup_errors=True)
                )
            given.write(f"{trial_json(trial)}\n".encode())
            given.seek(0)
            arguments = self._template.fill(trial, os.path.join(folder, "results"))
            if trouble := self._execute(arguments, stdin=given, stdout=printed, stderr=complaints):
                raise TrialFailed(f"The program {trouble}. {_ending(complaints) or _ending(printed)}".strip())
            source = stack.enter_context(_results_file(folder).open("rb")) if folder else printed
            if source.seek(0, os.SEEK_END) > _OUTPUT_BYTES:
                raise TrialFailed(
                    f"The program gave over {_OUTPUT_BYTES // 2**20} MiB of results. Send its log to stderr."
                )
            source.seek(0)
            return read_outputs(_text(source.read()), self._named)

    def _execute(self, arguments: list[str], **streams: Any) -> str | None:
        """What went wrong, if anything did."""
        with self._lock:
            if self._is_closed:
                return "was stopped"
            try:
                process = Family(arguments, **streams)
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
                    process.kill_all()
            process.wait()
