"""Uses an installed Simtell as a user of Windows would: `python -P checks/windows.py [CHECK ...]`.

It needs nothing but Simtell, and runs on any system. `checks/wine` runs it under Wine.
"""

import argparse
import json
import os
import shutil
import socket
import subprocess
import sys
import sysconfig
import tempfile
import time
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, chdir, contextmanager, suppress
from pathlib import Path
from typing import Any

import httpx
import psutil

import simtell

SIMTELL = shutil.which("simtell", path=sysconfig.get_path("scripts")) or "simtell"
PATIENCE_SECONDS = 600

BOWL: dict[str, Any] = {
    "name": "Größe ≥ 三",
    "parameters": [{"name": "x", "type": "int", "low": 0, "high": 9}],
    "goal": {"kind": "minimize"},
    "replications": 4,
    "budget": 80,
    "seed": 1,
}
SLOW_DESIGN = {
    "kind": "bayes",
    "space": {"low": [0] * 4, "high": [1] * 4, "size": [6] * 4},
    "kernel": {"family": "gaussian", "theta": [3]},
    "criterion": "G",
    "runs": 30,
}
SIMULATOR = """
import random, sys
x, count, seed = map(int, sys.argv[1:])
random.seed(seed)
print(*((x - 7) ** 2 + random.gauss(0, 0.1) for _ in range(count)))
"""
# It leaves an orphan, which no walk of the family tree would find.
HANGING_SIMULATOR = """
import os, pathlib, subprocess, sys, time
if len(sys.argv) < 3:
    subprocess.Popen([sys.executable, *sys.argv, "next"])
if len(sys.argv) != 2:
    pathlib.Path(f"{os.getpid()}.pid").touch()
    time.sleep(900)
"""
THIRD_RUN_HANGS = """
import pathlib, sys, time
with open("runs", "a") as runs:
    runs.write("x")
if pathlib.Path("runs").read_text() == "xxx":
    pathlib.Path("hangs").touch()
    time.sleep(900)
print(*range(int(sys.argv[1])))
"""
# It runs a command and presses Ctrl-C, so it must be given a console or a session of its own.
IMPATIENT_USER = """
import os, signal, subprocess, sys, time
signal.signal(signal.SIGINT, lambda *_: None)
command = subprocess.Popen(sys.argv[1:])
while not os.path.exists("hangs") and command.poll() is None:
    time.sleep(0.1)
os.kill(0, getattr(signal, "CTRL_C_EVENT", signal.SIGINT))
try:
    sys.exit(command.wait(60))
finally:
    command.kill()
"""
ONE_CALL = """
import random, simtell

def simulate(point, seed):
    noise = random.Random(seed).gauss(0, 0.1)
    return {"cost": (point["x"] - 7) ** 2 + (point["y"] - 0.3) ** 2 + noise, "load": point["x"] + noise}

if __name__ == "__main__":
    for processes in (False, True):
        result = simtell.minimize(
            simulate, {"x": range(10), "y": (0.0, 1.0)}, output="cost", budget=150, seed=1,
            subject_to=[{"output": "load", "max": 5.5}], jobs=2, processes=processes,
        )
        print(result.best.point["x"])
"""


def wait_until(condition: Callable[[], Any], what: str) -> Any:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (value := condition()):
        assert time.monotonic() < deadline, f"Gave up waiting for {what}."
        time.sleep(0.1)
    return value


def output_of(*command: str, **settings: str) -> str:
    done = subprocess.run(
        command, capture_output=True, env={**os.environ, **settings}, timeout=PATIENCE_SECONDS
    )
    assert done.returncode == 0, (done.returncode, done.stderr.decode(errors="replace"))
    return done.stdout.decode(errors="replace")


def written(name: str, text: str) -> str:
    Path(name).write_text(text, encoding="utf-8")
    return name


def is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def kill_and_wait_for_the_rest(victim: psutil.Process, rest: list[psutil.Process]) -> None:
    victim.kill()
    wait_until(lambda: not any(map(is_alive, rest)), "the other processes to end")


@contextmanager
def started(*arguments: str, **settings: str) -> Iterator[psutil.Process]:
    with open("log", "ab") as log:
        process = psutil.Popen([SIMTELL, *arguments], stdout=log, stderr=log, env={**os.environ, **settings})
    try:
        yield process
    finally:
        with suppress(psutil.NoSuchProcess):
            for member in [*process.children(recursive=True), process]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
        process.wait()


def interpreter(command: psutil.Process) -> psutil.Process:
    """On Windows, `simtell.exe` and a venv's `python.exe` only launch it."""
    for child in command.children():
        with suppress(psutil.NoSuchProcess):
            if child.cmdline()[-3:] == command.cmdline()[-3:]:
                return interpreter(child)
    return command


def free_url() -> str:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"http://127.0.0.1:{probe.getsockname()[1]}"


@contextmanager
def serving(url: str, **settings: str) -> Iterator[psutil.Process]:
    def is_ready() -> bool:
        assert is_alive(server), "The server ended."
        with suppress(httpx.TransportError):
            return httpx.get(f"{url}/ready", trust_env=False).is_success
        return False

    with started("serve", "--port", url.rpartition(":")[2], **settings) as server:
        wait_until(is_ready, "the server")
        yield interpreter(server)


def bowl(trial: simtell.Trial) -> list[float]:
    return [(trial.point["x"] - 7) ** 2 + seed / 2**33 for seed in trial.replication_seeds()]


def demo() -> None:
    assert "the tolerance is met" in output_of(SIMTELL, "demo")


def minimize() -> None:
    """With two jobs: in threads, and then in processes."""
    assert output_of(sys.executable, written("one_call.py", ONE_CALL)).split() == ["5", "5"]


def run() -> None:
    """The output is in a code page that lacks most of the study's name."""
    study = written("study.json", json.dumps(BOWL, ensure_ascii=False))
    program = [sys.executable, written("my simulator.py", SIMULATOR), "{x}", "{replications}", "{seed}"]
    assert "x = 7" in output_of(SIMTELL, "run", study, "-j", "2", "--", *program, PYTHONIOENCODING="cp437")
    assert json.loads(output_of(SIMTELL, "show", BOWL["name"], "--json"))["replications_used"] == 80


def orphans() -> None:
    """All that a program has started is killed at its time-out, and the command's server ends with the command."""
    study, program = written("study.json", json.dumps(BOWL)), written("hang.py", HANGING_SIMULATOR)
    with started("run", study, "--timeout", "20", "--", sys.executable, program) as command:
        wait_until(lambda: len(list(Path().glob("*.pid"))) >= 2, "the program and its orphan")
        first = [psutil.Process(int(file.stem)) for file in Path().glob("*.pid")]
        written(program, "import time; time.sleep(5)")
        wait_until(lambda: not any(map(is_alive, first)), "the time-out")
        kill_and_wait_for_the_rest(interpreter(command), command.children(recursive=True))


def ctrl_c() -> None:
    """The command's server outlasts it, to take back the running trial."""
    study, program = written("study.json", json.dumps(BOWL)), written("third.py", THIRD_RUN_HANGS)
    user = [sys.executable, written("user.py", IMPATIENT_USER)]
    done = subprocess.run(
        [*user, SIMTELL, "run", study, "--", sys.executable, program, "{replications}"],
        capture_output=True,
        timeout=PATIENCE_SECONDS,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        start_new_session=True,
    )
    assert done.returncode == 130 and b"Interrupted" in done.stderr, done
    with serving(url := free_url()), simtell.Client(url) as client:
        study = client.study(BOWL["name"])
        assert len(study.trials("done")) == 2
        assert [study.trials("running")[0].id] == [trial.id for trial in study.ask(wait=0).trials]


def long_job() -> None:
    """The job's process is held for 12 s, so that it takes over 10 s on any machine."""
    with serving(url := free_url()) as server, httpx.Client(base_url=url, timeout=PATIENCE_SECONDS) as http:
        design = f"/v1/designs/{http.post('/v1/designs?wait=0', json=SLOW_DESIGN).json()['id']}"
        wait_until(lambda: http.get(f"{design}?wait=0").json()["status"] != "queued", "the job to start")
        job_processes = server.children(recursive=True)
        for process in job_processes:
            process.suspend()
        time.sleep(12)
        assert http.get(f"{design}?wait=0").json()["status"] == "running"
        for process in job_processes:
            process.resume()
        assert http.get(f"{design}?wait=300").json()["status"] == "done"
        assert all(map(is_alive, job_processes))


def restart() -> None:
    """The server is killed outright in mid-study. Its job processes end, and the study finishes after a restart."""
    url, simulated = free_url(), []

    def simulate(trial: simtell.Trial) -> list[float]:
        simulated.append(trial.id)
        time.sleep(0.3)
        return bowl(trial)

    with simtell.Client(url, retry_seconds=PATIENCE_SECONDS) as client, ThreadPoolExecutor() as pool:
        with serving(url) as server:
            study = client.create_study(**BOWL)
            running = pool.submit(study.optimize, simulate, jobs=2)
            wait_until(lambda: len(simulated) >= 6 or running.done(), "some trials")
            assert not running.done()
            kill_and_wait_for_the_rest(server, server.children(recursive=True))
        with serving(url):
            state = running.result(PATIENCE_SECONDS)
    assert (state.stop_reason, state.replications_used) == ("budget_spent", 80), state
    assert state.trial_counts.done == len(simulated) == len(set(simulated))


def worker(redis: str) -> None:
    with (
        started("worker", SIMTELL_BROKER_URL=redis),
        serving(url := free_url(), SIMTELL_BROKER_URL=redis),
        simtell.Client(url) as client,
    ):
        assert client.create_study(**BOWL).optimize(bowl).replications_used == 80


def passes(name: str, check: Callable[[], None]) -> bool:
    began = time.monotonic()
    with ExitStack() as exits:
        exits.callback(shutil.rmtree, folder := tempfile.mkdtemp(" ünï"), ignore_errors=True)
        exits.enter_context(chdir(folder))
        os.environ["SIMTELL_DATABASE_URL"] = f"sqlite:///{Path(folder, 'simtell.db')}"
        try:
            check()
        except Exception:
            log = Path("log").read_text(errors="replace")[-3000:] if Path("log").exists() else ""
            print(
                f"{name}: FAILED\n{traceback.format_exc()}{log}".encode("ascii", "replace").decode(),
                flush=True,
            )
            return False
    print(f"{name}: passed in {time.monotonic() - began:.0f} s", flush=True)
    return True


def main() -> None:
    checks = {check.__name__: check for check in (demo, minimize, run, orphans, ctrl_c, long_job, restart)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="CHECK", help=", ".join([*checks, "worker"]))
    parser.add_argument(
        "--redis", metavar="URL", help="of a Redis that is free to use, for the check `worker`"
    )
    options = parser.parse_args()
    if options.redis:
        checks["worker"] = lambda: worker(options.redis)
    if unknown := set(options.names) - set(checks):
        parser.error(f"No such check, or it needs --redis: {', '.join(sorted(unknown))}")
    for name in [name for name in os.environ if name.startswith("SIMTELL_")]:
        del os.environ[name]
    print(
        f"Python {sys.version.split()[0]} on {sys.platform}, with Simtell in {Path(simtell.__file__).parent}"
    )
    outcomes = [passes(name, checks[name]) for name in options.names or checks]
    sys.exit(not all(outcomes))


if __name__ == "__main__":
    main()
