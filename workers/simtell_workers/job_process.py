"""A process that runs jobs: `python -m simtell_workers.job_process`. Quick to import, for its parent's sake.

It speaks with its parent in lines of JSON. Once loaded it sends its process id, and gets its `Orders`. After that
it gets jobs, and says of each whether it ran. It ends when its input does, even if the parent was killed outright.
"""

import asyncio
import gc
import json
import os
import queue
import sys
import threading
import traceback
from importlib import import_module
from typing import Any, NamedTuple

from simtell_workers.processes import apart, python_command, take_standard_input

# The exit code of a process that met a fault outside any job, such as a library that does not load.
FAULT = 70

_THREAD_LIMITS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class Orders(NamedTuple):
    holder: str
    database_url: str
    disposable: bool
    cache_bytes: int
    log_level: str


async def start_job_process(threads: int) -> asyncio.subprocess.Process:
    return await asyncio.create_subprocess_exec(
        *python_command(__name__),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        env={**os.environ, **dict.fromkeys(_THREAD_LIMITS, str(threads))},
        **apart(),
    )


class _Parent:
    def __init__(self) -> None:
        self._replies = os.fdopen(os.dup(1), "wb", buffering=0)
        # Whatever a library prints must not pass for a reply.
        os.dup2(2, 1)
        self._lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._input = take_standard_input()
        threading.Thread(target=self._read_until_it_goes, daemon=True).start()

    def exchange(self, message: object) -> Any:
        try:
            self._replies.write(json.dumps(message).encode() + b"\n")
        except OSError:
            os._exit(0)
        return json.loads(self._lines.get())

    def _read_until_it_goes(self) -> None:
        for line in self._input:
            self._lines.put(line)
        os._exit(0)


def _serve(parent: _Parent) -> None:
    # Imports make no garbage, and looking for some takes a sixth of their time.
    gc.disable()
    from simtell_app.logs import configure_logs
    from simtell_app.service.jobs import run_job
    from simtell_app.service.leases import Job
    from simtell_app.service.planner_cache import PlannerCache
    from simtell_app.store.database import Database

    # The default method, ahead of the first job.
    import_module("simtell_app.strategies.optimize")
    gc.freeze()
    gc.set_threshold(20_000)
    gc.enable()
    # In a Windows venv the parent has started a launcher, and knows only that one's id.
    orders = Orders(*parent.exchange(os.getpid()))
    configure_logs(orders.log_level)
    database = Database(orders.database_url, disposable=orders.disposable)
    cache = PlannerCache(orders.cache_bytes)
    ran = False
    while True:
        ran = run_job(database, cache, Job(*parent.exchange(ran)), orders.holder)


if __name__ == "__main__":
    try:
        _serve(_Parent())
    except Exception:
        traceback.print_exc()
        sys.stderr.flush()
        os._exit(FAULT)
