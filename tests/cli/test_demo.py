import re

from benchmarks.stack import free_port, wait_until
from simtell_app.problems.catalog import PROBLEMS


def test_the_demo_finds_a_good_policy_whatever_the_settings_and_leaves_nothing(launch, folder, survivors):
    settings = {
        "SIMTELL_URL": f"http://127.0.0.1:{free_port()}",
        "SIMTELL_DATABASE_URL": f"sqlite:///{folder}/mine.db",
        "SIMTELL_READ_TOKEN": "alone",
        "SIMTELL_JOB_SECONDS": "soon",
    }
    before = set(folder.iterdir())
    demo = launch("demo", **settings)
    printed, progress = demo.communicate()
    assert demo.returncode == 0, progress
    assert "replications" in progress and "the tolerance is met" in printed and "±" in printed
    s, gap = map(int, re.search(r"s = (\d+), gap = (\d+)", printed).groups())
    assert PROBLEMS["inventory"].truth({"s": s, "gap": gap}) < PROBLEMS["inventory"].optimum + 2
    assert (set(folder.iterdir()), survivors()) == (before, [])


def test_the_demo_stops_when_its_time_is_up(cli):
    assert "time is up" in cli("demo", "queue", "--seconds", "0").stdout


def test_the_server_ends_even_if_the_demo_is_killed(launch, survivors):
    demo = launch("demo")
    assert any("Watch it at" in line for line in demo.stderr)
    demo.kill()
    wait_until(lambda: not survivors(), seconds=60)


def test_the_problems_are_listed(cli):
    assert [line.split()[0] for line in cli("demo", "--list").stdout.splitlines()] == list(PROBLEMS)
    assert "inventory" in cli("demo", "inventry", code=1).stderr
