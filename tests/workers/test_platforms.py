"""What Windows, macOS, laptops and other people's servers do to the service, reproduced on Linux.

`checks/windows.py` runs Windows' own Python.
"""

import os
import subprocess
import sys
import time
from contextlib import closing

import httpx
import psutil

from benchmarks.stack import Stack, clean_environment, free_port, is_alive, wait_until
from simtell_app.cli.own_server import own_server
from simtell_app.service.sweep import read_backlog
from simtell_app.store.database import Database
from simtell_workers.processes import Family
from tests.api.driving import GMIA, Driver, ok, refused
from tests.neighbours import Certificate, PgBouncer, TlsRedis
from tests.workers.sabotage import SLOW_DESIGN, freeze_in_mid_job

UNLIKE_LINUX = """
import os, pathlib, random, socket, sys, time
import psutil

# As in a Windows venv, Python is started through a launcher that stays its parent.
sys.executable = os.environ["LAUNCHER"]
del os.fork, os.register_at_fork

# The host name and the clock keep changing, and only the name tells machines apart.
socket.gethostname = lambda: f"laptop-{random.random()}"
psutil.boot_time = lambda: 1000 * random.random()
read_text = pathlib.Path.read_text
pathlib.Path.read_text = lambda path, *rest, **options: read_text(
    path / "missing" if path.name == "boot_id" else path, *rest, **options
)
"""


def customised(stack, code):
    """Every Python process of the stack runs `code` first."""
    (site := stack.folder / "site").mkdir()
    (site / "sitecustomize.py").write_text(code)
    stack.environment["PYTHONPATH"] += f"{os.pathsep}{site}"
    return stack


def unlike_linux(stack):
    launcher = stack.folder / "launcher"
    launcher.write_text(f'#!/bin/sh\n"{sys.executable}" "$@"\nexit $?\n')
    launcher.chmod(0o755)
    stack.environment["LAUNCHER"] = str(launcher)
    return customised(stack, f"import asyncio, concurrent.futures.thread, uvloop\n{UNLIKE_LINUX}")


def test_a_long_job_outlasts_a_launcher_a_new_host_name_a_new_clock_and_sleep(tmp_path):
    with (
        unlike_linux(Stack(tmp_path, SIMTELL_JOB_SECONDS="10")) as stack,
        httpx.Client(base_url=stack.url, timeout=120) as http,
        closing(Database(stack.database_url)) as database,
    ):
        design = ok(http.post("/v1/designs?wait=0", json=SLOW_DESIGN), 201)
        job_process, server = freeze_in_mid_job(stack, design["id"]), stack.api.family()[0]
        assert job_process.parent() != server
        # On Windows a thread that reads standard input hangs the import of NumPy.
        assert os.readlink(f"/proc/{job_process.pid}/fd/0") == os.devnull
        [before] = read_backlog(database).running
        server.suspend()
        time.sleep(10.5)
        server.resume()
        time.sleep(6)
        assert [job.lease for job in read_backlog(database).running] == [before.lease]
        assert is_alive(job_process)
        # The time limit still holds, and ends the interpreter and not only its launcher.
        wait_until(lambda: not is_alive(job_process), "the job to be stopped")
        assert "SIMTELL_JOB_SECONDS" in ok(http.get(f"/v1/designs/{design['id']}"))["error"]


def test_a_commands_own_server_leaves_standard_input_alone_and_is_out_of_reach_of_ctrl_c():
    before = psutil.Process().children()
    with own_server(clean_environment(), scratch=True):
        [server] = set(psutil.Process().children()) - set(before)
        assert os.readlink(f"/proc/{server.pid}/fd/0") == os.devnull
        assert os.getpgid(server.pid) != os.getpgid(0)
    assert not is_alive(server)


def test_a_worker_without_fork_runs_a_study_on_other_peoples_servers(tmp_path, postgres):
    certificate = Certificate(tmp_path)
    url = postgres.new_database("TEMPLATE template0 LOCALE 'C' ENCODING SQL_ASCII")
    with (
        PgBouncer(tmp_path, postgres) as pooler,
        TlsRedis(tmp_path, certificate) as redis,
        closing(Database(postgres.url("postgres"))) as administrator,
    ):

        def alter(setting):
            with administrator.read() as connection:
                name = url.rpartition("/")[2]
                connection.exec_driver_sql(f"ALTER DATABASE {name} SET {setting}")
                connection.exec_driver_sql(
                    f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '{name}'"
                )

        alter("default_transaction_isolation = 'repeatable read'")
        settings = {
            "SIMTELL_DATABASE_URL": pooler.in_front_of(url),
            "SIMTELL_BROKER_URL": f"{redis.url}?ssl_cert_reqs=CERT_REQUIRED&ssl_ca_certs={certificate.file}",
            "CELERY_BROKER_URL": f"redis://127.0.0.1:{free_port()}",
        }
        with (
            unlike_linux(Stack(tmp_path, postgres, **settings)) as stack,
            httpx.Client(base_url=stack.url, timeout=120) as http,
        ):
            study = Driver(http, goal=GMIA, budget=100)
            assert len(study.run(count=2)) == 25
            assert study.read()["replications_used"] == 100
            result = {"point": {"x": 1, "y": 1}, "outputs": [1.0]}
            alter("default_transaction_read_only = on")
            wait_until(lambda: "read-only" in http.get("/ready").text)
            refused(study.post("tell", {"results": [result]}), 503)
            alter("default_transaction_read_only = off")
            wait_until(lambda: study.post("tell", {"results": [result]}).is_success)
            assert study.read()["replications_used"] == 101


def test_a_server_whose_job_processes_cannot_start_is_not_ready(tmp_path):
    broken = "import sys\nif 'job_process' in sys.orig_argv[-1]: sys.modules['structlog'] = None"
    with customised(Stack(tmp_path), broken) as stack:
        wait_until(lambda: httpx.get(f"{stack.url}/ready").status_code == 503)
        assert "import of structlog halted" in stack.api.log.read_text()


def test_a_family_is_killed_with_its_orphans_and_those_that_left_its_group():
    script = "(sleep 600 & echo $!); setsid sleep 600 & echo $!; wait"
    with Family(["sh", "-c", script], stdout=subprocess.PIPE) as family:
        members = [psutil.Process(int(family.stdout.readline())) for _ in range(2)]
        assert os.getpgid(family.pid) != os.getpgid(0)
        family.kill_all()
    wait_until(lambda: not any(map(is_alive, members)))
