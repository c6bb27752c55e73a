"""What a process that runs jobs holds. `python -m simtell_workers.job_process` is one for the embedded runner."""

import json
import os
import queue
import sys
import threading
from importlib import import_module

from threadpoolctl import threadpool_limits

from simtell_app.logs import configure_logs
from simtell_app.service.jobs import run_job
from simtell_app.service.leases import Job
from simtell_app.service.planner_cache import PlannerCache
from simtell_app.settings import Settings
from simtell_app.store.database import Database
from simtell_workers.holder import Holder

# The share of a job's memory that other studies' models may take.
_CACHE_SHARE = 0.125


def load_numerics() -> None:
    """Ahead of the first job, and of limiting threads, which only reaches libraries that are loaded."""
    import_module("simtell_app.strategies.auto")
    import_module("simtell_app.strategies.gmia")
    import_module("simtell_app.numerics.gmrf.library").factorization_library()


class JobProcess:
    def __init__(self, settings: Settings) -> None:
        load_numerics()
        threadpool_limits(settings.job_threads)
        self._database = Database(settings.database_url)
        self._cache = PlannerCache(int(_CACHE_SHARE * settings.job_memory_mb * 2**20))
        self._holder = str(Holder.this_process())

    def run(self, job: Job) -> bool:
        return run_job(self._database, self._cache, job, self._holder)


def _serve_parent() -> None:
    """Settings and then jobs come on standard input, a JSON line each. Each gets a line back: whether it ran."""
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "w", buffering=1)
    # Whatever a library prints must not pass for a reply.
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    lines: queue.SimpleQueue[str] = queue.SimpleQueue()

    def read_until_the_parent_goes() -> None:
        for line in sys.stdin:
            lines.put(line)
        os._exit(0)

    threading.Thread(target=read_until_the_parent_goes, daemon=True).start()
    settings = Settings(**json.loads(lines.get()))
    configure_logs(settings.log_level)
    process = JobProcess(settings)
    ran = False
    while True:
        print(json.dumps(ran), file=replies)
        ran = process.run(Job(*json.loads(lines.get())))


if __name__ == "__main__":
    _serve_parent()
