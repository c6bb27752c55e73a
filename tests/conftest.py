"""Real servers for the tests. `stack` and `http` run a test on both stacks; `embedded` is the quick one alone."""

import os
import shutil
from importlib.util import find_spec

import httpx
import pytest

from benchmarks.stack import STACKS, Postgres, Stack, postgres_programs

# The tests' matrices are small, and several processes share the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def require(present, what):
    """Skip for want of a program, except in CI, where nothing may be skipped."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not installed.")


@pytest.fixture(scope="session")
def postgres():
    require(postgres_programs(), "Postgres")
    require(find_spec("psycopg"), "psycopg")
    require(shutil.which("redis-server"), "Redis")
    server = Postgres()
    try:
        yield server.start()
    finally:
        server.remove()


@pytest.fixture(scope="session")
def embedded(tmp_path_factory):
    with Stack(tmp_path_factory.mktemp("embedded")) as stack:
        yield stack


@pytest.fixture(scope="session")
def celery(tmp_path_factory, postgres):
    with Stack(tmp_path_factory.mktemp("celery"), postgres) as stack:
        yield stack


@pytest.fixture(params=STACKS)
def stack(request):
    """Shared between tests: give studies no name, or one of their own."""
    return request.getfixturevalue(request.param)


@pytest.fixture(params=STACKS)
def new_stack(request, tmp_path):
    """Makes a stack with the given settings that a test may break. Enter it to start it."""
    postgres = request.getfixturevalue("postgres") if request.param == "celery" else None
    return lambda **settings: Stack(tmp_path, postgres, **settings)


@pytest.fixture
def http(stack):
    with httpx.Client(base_url=stack.url, timeout=120) as client:
        yield client


@pytest.fixture
def quick(embedded):
    """As `http`, for a test in which the stack makes no difference."""
    with httpx.Client(base_url=embedded.url, timeout=120) as client:
        yield client


@pytest.fixture(params=["sqlite", "postgres"])
def new_database_url(request, tmp_path):
    """Of an empty database."""
    if request.param == "postgres":
        return request.getfixturevalue("postgres").new_database()
    return f"sqlite:///{tmp_path / '100% new.db'}"
