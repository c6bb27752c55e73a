"""Real servers on free loopback ports, for tests and benchmarks: Postgres, Redis, the API and Celery workers."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Self, TypeVar

import httpx
import psutil

Value = TypeVar("Value")

ROOT = Path(__file__).resolve().parents[1]
SIMTELL = [sys.executable, "-P", "-m", "simtell"]


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def wait_until(condition: Callable[[], Value], what: str = "a condition", seconds: float = 120) -> Value:
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"Waited {seconds} s for {what}.")
        time.sleep(0.05)
    return value


def source_roots(checkout: Path) -> str:
    """As PYTHONPATH. In the first release the three folders were packages themselves."""
    folders = (checkout / name for name in ("app", "migrations", "workers"))
    return os.pathsep.join(
        [str(checkout), *(str(each) for each in folders if not (each / "__init__.py").exists())]
    )


def simtell_command(checkout: Path) -> list[str]:
    """The first release had no `python -m simtell`."""
    if (checkout / "simtell/__main__.py").exists():
        return SIMTELL
    return [sys.executable, "-P", "-c", "from app.cli.main import main; main()"]


def clean_environment(**settings: str) -> dict[str, str]:
    """This checkout's code, and none of the developer's own settings."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("SIMTELL_")}
    return {**inherited, "PYTHONPATH": source_roots(ROOT), **settings}


class Daemon:
    """A process that can be killed and started again. Its output goes to `log`."""

    stop_signal = signal.SIGTERM

    def __init__(self, command: Sequence[str], log: Path, **popen_options: Any) -> None:
        self.command, self.log, self._options = command, log, popen_options
        self.process: subprocess.Popen[bytes] | None = None

    def is_up(self) -> bool:
        raise NotImplementedError

    def launch(self) -> Self:
        with self.log.open("ab") as log:
            self._log_start = log.tell()
            self.process = subprocess.Popen(
                self.command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, **self._options
            )
        return self

    def wait(self) -> Self:
        def up_or_raise() -> bool:
            if self.process is None or self.process.poll() is not None:
                raise RuntimeError(f"{self.command} ended:\n{self.log.read_text()[-3000:]}")
            return self.is_up()

        wait_until(up_or_raise, f"{self.command} to start")
        return self

    def start(self) -> Self:
        return self.launch().wait()

    def has_logged(self, text: str) -> bool:
        """Since it was last started."""
        return text.encode() in self.log.read_bytes()[self._log_start :]

    def family(self) -> list[psutil.Process]:
        """The process, then its descendants."""
        if self.process is None or self.process.poll() is not None:
            return []
        parent = psutil.Process(self.process.pid)
        return [parent, *parent.children(recursive=True)]

    def kill(self) -> None:
        """SIGKILL, to its children too."""
        family = self.family()
        for member in family:
            with suppress(psutil.NoSuchProcess):
                member.kill()
        if self.process is not None:
            self.process.wait()
        wait_until(lambda: not any(map(is_alive, family)), "killed processes to end")

    def stop(self) -> None:
        if self.process is not None and self.process.poll() is None:
            self.process.send_signal(self.stop_signal)
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(30)
        self.kill()


def is_alive(process: psutil.Process) -> bool:
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def postgres_programs() -> Path | None:
    """The folder of Postgres's server programs, which Debian keeps off the PATH."""
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    return None if found is None else Path(found).resolve().parent


class Postgres(Daemon):
    stop_signal = signal.SIGINT

    def __init__(self, password: str | None = None) -> None:
        programs = postgres_programs()
        assert programs is not None, "Postgres is not installed."
        self.programs, self.port = programs, free_port()
        self._folder = Path(tempfile.mkdtemp(prefix="simtell-postgres-"))
        self._data = self._folder / "data"
        options: dict[str, Any] = {"cwd": self._folder}
        if os.geteuid() == 0:
            # Postgres refuses to run as root.
            options["user"] = "nobody"
            shutil.chown(self._folder, "nobody")
        access = ["--auth=trust"]
        if password is not None:
            (self._folder / "password").write_text(password)
            access = ["--auth=scram-sha-256", "--pwfile=password"]
        create = [str(programs / "initdb"), "-D", "data", "-U", "simtell", "-E", "UTF8", "--no-sync", *access]
        subprocess.run(create, check=True, capture_output=True, **options)
        serve = [
            str(programs / "postgres"),
            "-D",
            str(self._data),
            "-h",
            "127.0.0.1",
            "-p",
            str(self.port),
            "-k",
            "",
        ]
        super().__init__(serve, self._folder / "log", **options)

    def is_up(self) -> bool:
        return self.has_logged("ready to accept connections")

    def url(self, database: str) -> str:
        return f"postgresql://simtell@127.0.0.1:{self.port}/{database}"

    def new_database(self, options: str = "") -> str:
        """The URL of an empty one, made with these options of CREATE DATABASE."""
        import psycopg

        name = f"simtell_{uuid.uuid4().hex}"
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name} {options}")
        return self.url(name)

    def remove(self) -> None:
        self.stop()
        shutil.rmtree(self._folder)


class Redis(Daemon):
    """It saves nothing, so a restart wipes it."""

    def __init__(self, folder: Path) -> None:
        port = free_port()
        self.url = f"redis://127.0.0.1:{port}/0"
        command = ["redis-server", "--bind", "127.0.0.1", "--port", str(port), "--save", ""]
        super().__init__(command, folder / f"redis-{port}.log", cwd=folder)

    def is_up(self) -> bool:
        return self.has_logged("Ready to accept connections")


class Api(Daemon):
    def __init__(self, folder: Path, environment: Mapping[str, str], checkout: Path = ROOT) -> None:
        port = free_port()
        self.url = f"http://127.0.0.1:{port}"
        command = [*simtell_command(checkout), "serve", "--port", str(port)]
        super().__init__(command, folder / f"api-{port}.log", env=environment, cwd=folder)

    def is_up(self) -> bool:
        try:
            return self.has_logged("Simtell is at") and httpx.get(f"{self.url}/health", timeout=30).is_success
        except httpx.TransportError:
            return False


class Worker(Daemon):
    def __init__(
        self, folder: Path, environment: Mapping[str, str], concurrency: int, checkout: Path = ROOT
    ) -> None:
        command = [*simtell_command(checkout), "worker", "--concurrency", str(concurrency)]
        super().__init__(command, folder / f"worker-{uuid.uuid4().hex[:8]}.log", env=environment, cwd=folder)

    def is_up(self) -> bool:
        return self.has_logged("worker ready")


class Stack:
    """One deployment: on SQLite with the embedded runner, or, given `postgres`, on it with Redis and Celery.

    `settings` are `SIMTELL_*` variables. As a context manager it starts everything, and stops it.
    """

    def __init__(
        self, folder: Path, postgres: Postgres | None = None, checkout: Path = ROOT, **settings: str
    ) -> None:
        self.folder, self.postgres, self._checkout = folder, postgres, checkout
        self.redis = None if postgres is None else Redis(folder)
        self.environment = clean_environment(
            SIMTELL_DATABASE_URL=postgres.new_database()
            if postgres
            else f"sqlite:///{folder / 'simtell.db'}",
            SIMTELL_BROKER_URL=self.redis.url if self.redis else "",
            PYTHONPATH=source_roots(checkout),
        )
        self.environment |= settings
        self.daemons: list[Daemon] = [] if self.redis is None else [self.redis]
        self.api = self.add_api()
        self.worker = None if postgres is None else self.add_worker()

    @property
    def url(self) -> str:
        return self.api.url

    @property
    def database_url(self) -> str:
        return self.environment["SIMTELL_DATABASE_URL"]

    def add_api(self) -> Api:
        """Not yet started."""
        self.daemons.append(api := Api(self.folder, self.environment, self._checkout))
        return api

    def add_worker(self, concurrency: int = 2) -> Worker:
        """Not yet started."""
        self.daemons.append(worker := Worker(self.folder, self.environment, concurrency, self._checkout))
        return worker

    def cpu_seconds(self) -> float:
        """Used so far by all its processes, with those of their children that have ended."""
        total = 0.0
        for daemon in [*self.daemons, *filter(None, [self.postgres])]:
            for member in daemon.family():
                with suppress(psutil.NoSuchProcess):
                    total += sum(member.cpu_times()[:4])
        return total

    def __enter__(self) -> Self:
        try:
            for daemon in self.daemons:
                daemon.launch()
            for daemon in self.daemons:
                daemon.wait()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for daemon in reversed(self.daemons):
            daemon.kill()


STACKS = ("embedded", "celery")


@contextmanager
def running(kind: str, checkout: Path = ROOT) -> Iterator[Stack]:
    """One of `STACKS`, in a temporary folder, with a Postgres of its own if it needs one."""
    with ExitStack() as stack:
        postgres = None
        if kind == "celery":
            stack.callback((postgres := Postgres()).remove)
            postgres.start()
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        yield stack.enter_context(Stack(folder, postgres, checkout))
