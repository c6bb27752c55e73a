"""Catching a job's process in mid-job."""

from contextlib import closing, suppress

import psutil

from benchmarks.stack import is_alive, wait_until
from simtell_app.service.sweep import read_backlog
from simtell_app.store.database import Database
from simtell_workers.holder import Holder

# Several seconds of work.
SLOW_DESIGN = {
    "kind": "bayes",
    "space": {"low": [0] * 4, "high": [1] * 4, "size": [8] * 4},
    "kernel": {"family": "gaussian", "theta": [3]},
    "criterion": "G",
    "runs": 40,
}


def freeze_in_mid_job(stack, job_id=None):
    """One of the stack's own processes, stopped while it holds a lease."""
    with closing(Database(stack.database_url)) as database:

        def holders():
            running = [each for each in read_backlog(database).running if job_id in (None, each.lease.job.id)]
            return {Holder.parse(each.holder).pid for each in running}

        def catch():
            for process in (member for daemon in stack.daemons for member in daemon.family()):
                with suppress(psutil.NoSuchProcess):
                    if process.pid in holders() and is_alive(process):
                        process.suspend()
                        if process.pid in holders():
                            return process
                        process.resume()
            return None

        return wait_until(catch, "a job to be running")


def kill(process):
    process.kill()
    wait_until(lambda: not is_alive(process), "a killed process to end")
