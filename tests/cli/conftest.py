import signal
import subprocess
from contextlib import suppress

import psutil
import pytest
from click.testing import CliRunner

from benchmarks.stack import SIMTELL, clean_environment
from simtell_app.cli.main import main


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with modules of the user's that are named like ours."""
    for name in ("app", "workers", "migrations"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module')")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def cli(embedded, folder, monkeypatch):
    """Runs a command in this process, against the shared server, and checks its exit code."""
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    runner = CliRunner(env={"SIMTELL_URL": embedded.url, "SIMTELL_TOKEN": None})

    def invoke(*arguments, code=0, **options):
        result = runner.invoke(main, arguments, catch_exceptions=False, color=True, **options)
        assert result.exit_code == code, result.output
        return result

    return invoke


@pytest.fixture
def launch(folder):
    """Starts a command as a terminal would, with no SIMTELL_URL and a home of its own."""
    started = []

    def start(*arguments, **settings):
        home = {"HOME": str(folder), "XDG_DATA_HOME": str(folder), "TMPDIR": str(folder)}
        process = subprocess.Popen(
            [*SIMTELL, *arguments],
            env=clean_environment(**home, **settings),
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        started.append(process)
        return process

    yield start
    for process in started:
        process.terminate()
        process.communicate()


@pytest.fixture
def survivors(folder):
    """Gives this test's processes that are still alive: they all work in its folder."""

    def find():
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if process.cwd() == str(folder) and process != psutil.Process():
                    found.append(process)
        return found

    return find
