"""The Docker files, validated, and their commands and settings run as plain processes.

Only addresses change: a service's name becomes 127.0.0.1, and its port a free one.
"""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import httpx
import pytest
import yaml

from benchmarks.stack import ROOT, Daemon, Postgres, clean_environment, free_port, wait_until
from simtell_app.settings import Settings
from tests.api.driving import Driver, ok, refused

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
DOCKERFILE = re.findall(
    r"^([A-Z]+) (.*)", (ROOT / "Dockerfile").read_text().replace("\\\n", ""), re.MULTILINE
)
IMAGE = dict(DOCKERFILE)
SECRETS = {"SIMTELL_TOKEN": "a-token", "POSTGRES_PASSWORD": "p@ss/w%rd"}


def interpolate(text, variables):
    """Compose's ${NAME:-default} and ${NAME:?error}."""

    def value(match):
        name, mode, other = match.groups()
        return variables[name] if mode == "?" else variables.get(name, other)

    return re.sub(r"\$\{(\w+):([-?])([^}]*)}", value, text)


def test_the_compose_file_meets_its_specification():
    check = [
        sys.executable,
        "-m",
        "check_jsonschema",
        "--builtin-schema",
        "vendor.compose-spec",
        "docker-compose.yml",
    ]
    subprocess.run(check, cwd=ROOT, check=True)


def test_only_the_api_is_published_on_loopback_and_the_data_is_on_a_volume():
    assert {name: each["ports"] for name, each in SERVICES.items() if "ports" in each} == {
        "api": ["127.0.0.1:8000:8000"]
    }
    assert SERVICES["postgres"]["volumes"] == ["database:/var/lib/postgresql/data"]
    assert "container_name" not in SERVICES["worker"]


@pytest.mark.parametrize("secret", SECRETS)
def test_no_secret_has_a_default(secret):
    with pytest.raises(KeyError, match=secret):
        interpolate(json.dumps(SERVICES), {name: "set" for name in SECRETS if name != secret})


def test_every_setting_in_the_env_file_reaches_the_services_that_use_it():
    names = {f"SIMTELL_{name.upper()}" for name in Settings.model_fields if not name.endswith("_url")}
    given = {**SECRETS, **{name: name.lower() for name in names}}
    only_for_the_api = {"SIMTELL_TOKEN", "SIMTELL_READ_TOKEN", "SIMTELL_ROOT_PATH"}
    for service, wanted in (("api", names), ("worker", names - only_for_the_api)):
        environment = SERVICES[service]["environment"]
        assert all(interpolate(environment[name], given) == given[name] for name in wanted)


def test_the_image_copies_all_that_the_wheel_needs_and_does_not_run_as_root():
    copied = {
        source
        for verb, rest in DOCKERFILE
        if verb == "COPY" and "--from" not in rest
        for source in rest.split()[:-1]
    }
    assert all((ROOT / source).exists() for source in copied)
    assert {"app", "migrations", "simtell", "workers", "pyproject.toml", "README.md", "LICENSE"} <= copied
    assert IMAGE["USER"] != "root"


@pytest.mark.usefixtures("postgres")
def test_the_commands_and_settings_run_a_study(tmp_path):
    settings = SERVICES["postgres"]["environment"]
    postgres = Postgres(interpolate(settings["POSTGRES_PASSWORD"], SECRETS))
    ports = {"5432": postgres.port, "6379": free_port(), "8000": free_port()}
    path = os.pathsep.join([str(Path(sys.executable).parent), str(postgres.programs), os.environ["PATH"]])

    def local(text):
        text = re.sub(r"\b(postgres|redis):(?=\d)", "127.0.0.1:", interpolate(text, SECRETS))
        return re.sub(r"\b(5432|6379|8000)\b", lambda port: str(ports[port[0]]), text)

    def environment(name):
        variables = {key: local(value) for key, value in SERVICES[name].get("environment", {}).items()}
        return clean_environment(PATH=path, **variables)

    def launch(name):
        command = [local(word) for word in SERVICES[name].get("command") or json.loads(IMAGE["CMD"])]
        daemons.append(
            Daemon(command, tmp_path / f"{name}.log", env=environment(name), cwd=tmp_path).launch()
        )

    def run(command, name):
        return subprocess.run([local(word) for word in command], env=environment(name), capture_output=True)

    def wait_for_health(name):
        own = SERVICES[name].get("healthcheck")
        check = own["test"][1:] if own else json.loads(IMAGE["HEALTHCHECK"].partition("CMD")[2])
        wait_until(lambda: run(check, name).returncode == 0, f"{name} to be healthy")

    daemons = []
    try:
        postgres.start()
        create = [
            "createdb",
            "-h",
            "127.0.0.1",
            "-p",
            "5432",
            "-U",
            settings["POSTGRES_USER"],
            settings["POSTGRES_DB"],
        ]
        run(create, "worker").check_returncode()
        launch("redis")
        for name in SERVICES["api"]["depends_on"]:
            wait_for_health(name)
        for name in ("api", "worker", "worker"):
            launch(name)
        wait_for_health("api")
        with httpx.Client(base_url=local("http://127.0.0.1:8000"), timeout=120) as http:
            refused(http.get("/v1/studies"), 401)
            http.headers["Authorization"] = f"Bearer {SECRETS['SIMTELL_TOKEN']}"
            wait_until(lambda: http.get("/ready").json().get("workers") == 2, "both workers")
            assert len(Driver(http, budget=40).run(count=4)) == 10
            assert ok(http.get("/health"))["queue"] == "celery"
    finally:
        for daemon in daemons:
            daemon.kill()
        postgres.remove()
