import signal
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import pytest

from benchmarks.stack import Stack, is_alive, wait_until
from tests.api.driving import GMIA, Driver, bowl, ok, refused
from tests.workers.sabotage import SLOW_DESIGN, freeze_in_mid_job, kill


def connect(url):
    return httpx.Client(base_url=url, timeout=120)


def slow_study(http):
    """Its first fit takes seconds."""
    parameters = [{"name": name, "type": "float", "low": 0, "high": 1} for name in "abc"]
    study = Driver(http, parameters=parameters, goal={"kind": "metamodel"})
    sites = np.random.default_rng(0).random((400, 3)).tolist()
    study.tell(
        *({"point": dict(zip("abc", site, strict=True)), "outputs": [sum(site), site[0]]} for site in sites)
    )
    return study


def test_a_study_goes_on_after_a_restart_as_if_there_had_been_none(new_stack):
    with new_stack() as stack, connect(stack.url) as http:
        steady, interrupted = (Driver(http, goal=GMIA) for _ in range(2))
        expected = steady.run(count=5, rounds=16)
        asked = interrupted.run(count=5, rounds=10)
        running = interrupted.ask(5)
        for daemon in stack.daemons:
            daemon.kill()
        stack.__enter__()
        interrupted.tell(*({"trial": trial["id"], "outputs": bowl(trial)} for trial in running))
        asked += running + interrupted.run(count=5, rounds=5)
        assert [(each["point"], each["seed"]) for each in asked] == [
            (each["point"], each["seed"]) for each in expected
        ]


def test_a_job_that_keeps_dying_fails_its_study_blocks_nothing_and_can_be_resumed(new_stack):
    with new_stack() as stack, connect(stack.url) as http:
        study = slow_study(http)
        stuck = freeze_in_mid_job(stack, study.created["id"])
        assert Driver(http, budget=40).run()
        kill(stuck)
        for _ in range(4):
            kill(freeze_in_mid_job(stack, study.created["id"]))
        assert "died" in study.once("failed")["error"]
        study.patch(status="running")
        answer = study.read()
        assert (answer["status"], answer["replications_used"]) == ("running", 800)
        assert answer["estimate"]["value"] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("setting", "value"), [("SIMTELL_JOB_SECONDS", "0.3"), ("SIMTELL_JOB_MEMORY_MB", "50")]
)
def test_a_design_past_a_jobs_limit_fails_with_the_cause_and_can_be_queued_again(new_stack, setting, value):
    with new_stack(**{setting: value}) as stack, connect(stack.url) as http:
        design = ok(http.post("/v1/designs?wait=100", json=SLOW_DESIGN), 201)
        assert (design["status"], design["result"]) == ("failed", None)
        assert setting in design["error"]
        retried = ok(http.patch(f"/v1/designs/{design['id']}", json={"status": "queued"}))
        assert (retried["status"], retried["error"]) in [("queued", None), ("running", None)]


def test_a_job_whose_design_was_deleted_is_stopped(new_stack):
    with new_stack() as stack, connect(stack.url) as http:
        design = ok(http.post("/v1/designs?wait=0", json=SLOW_DESIGN), 201)
        endless = freeze_in_mid_job(stack, design["id"])
        assert http.delete(f"/v1/designs/{design['id']}").status_code == 204
        wait_until(lambda: not is_alive(endless), "the job to be stopped")
        assert Driver(http).ask()


def test_a_shutdown_answers_waiting_asks_and_leaves_no_process_or_lease(tmp_path):
    with Stack(tmp_path) as stack, connect(stack.url) as http, ThreadPoolExecutor() as pool:
        study = Driver(http)
        study.patch(status="paused")
        design = ok(http.post("/v1/designs?wait=0", json=SLOW_DESIGN), 201)
        job_process = freeze_in_mid_job(stack, design["id"])
        waiting = pool.submit(study.ask)
        wait_until(lambda: "simtell_waiting_asks 1.0" in http.get("/metrics").text)
        stack.api.process.send_signal(signal.SIGINT)
        assert waiting.result() == []
        assert stack.api.process.wait(60) == 0
        assert not job_process.is_running()
        assert "Traceback" not in stack.api.log.read_text()


def test_asks_and_readiness_say_when_no_worker_runs_or_redis_is_away(tmp_path, postgres):
    with Stack(tmp_path, postgres) as stack, connect(stack.url) as http:
        study = Driver(http, goal=GMIA)
        stack.worker.stop()
        assert stack.worker.process.returncode == 0
        assert "No worker" in refused(http.get("/ready"), 503)
        assert "No worker" in ok(study.post("ask", {"wait": 0.1}))["detail"]
        assert study.tell({"point": {"x": 1, "y": 1}, "outputs": [1.0]})["accepted"] == 1
        stack.worker.start()
        stack.redis.kill()
        wait_until(lambda: "Redis cannot" in http.get("/ready").text)
        assert "Redis cannot" in ok(Driver(http).post("ask", {"wait": 0.1}))["detail"]
        stack.redis.start()
        assert study.ask()
        wait_until(lambda: http.get("/ready").is_success)


def test_several_servers_and_workers_start_at_once_on_an_empty_database_and_share_it(new_stack):
    stack = new_stack()
    second = stack.add_api()
    if stack.worker:
        stack.add_worker(concurrency=1)
    with stack, connect(stack.url) as one, connect(second.url) as other, ThreadPoolExecutor() as pool:
        study = Driver(one, budget=200, goal=GMIA)
        through_other = Driver(other, id=study.created["id"])
        asked = [trial for trials in pool.map(Driver.run, [study, through_other] * 2) for trial in trials]
        assert len({trial["id"] for trial in asked}) == len(asked) == 50
        assert through_other.read()["replications_used"] == 200


def test_the_commands_work_beside_a_users_own_modules(new_stack, tmp_path):
    for name in ("app", "workers", "migrations", "random"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('imported the user module')")
    with new_stack() as stack, connect(stack.url) as http:
        assert Driver(http).ask()


def test_a_worker_finds_a_database_by_a_relative_path(tmp_path, postgres):
    with (
        Stack(tmp_path, postgres, SIMTELL_DATABASE_URL="sqlite:///relative.db") as stack,
        connect(stack.url) as http,
    ):
        assert Driver(http).ask()


def test_a_worker_that_was_busy_when_redis_died_takes_jobs_again(tmp_path, postgres):
    with Stack(tmp_path, postgres) as stack, connect(stack.url) as http:
        stack.worker.stop()
        stack.add_worker(concurrency=1).start()
        study = slow_study(http)
        busy = freeze_in_mid_job(stack, study.created["id"])
        stack.redis.kill()
        busy.resume()
        assert study.read()["up_to_date"]
        stack.redis.start()
        assert Driver(http).ask()
