"""32 simulators and an editor work on while every part of the service is killed in turn."""

import itertools
import threading
import time
import uuid
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from benchmarks.stack import Postgres, Stack, is_alive, wait_until
from tests.api.driving import BOWL, ENDLESS, Driver, bowl
from tests.workers.editor import Editor
from tests.workers.sabotage import freeze_in_mid_job, kill

SIMULATORS, STUDIES = 32, 4


class Simulators:
    """They retry as any client should, and record what was acknowledged."""

    def __init__(self, http):
        self.http = http
        self.statuses = Counter()
        self.acknowledged = []
        self.give_up = threading.Event()

    def send(self, url, body, method="POST"):
        key = {"Idempotency-Key": uuid.uuid4().hex}
        while not self.give_up.is_set():
            try:
                reply = self.http.request(method, url, json=body, headers=key)
            except httpx.TransportError:
                time.sleep(0.2)
                continue
            self.statuses[reply.status_code] += 1
            if reply.status_code != 503:
                return reply.raise_for_status().json()
            time.sleep(float(reply.headers["Retry-After"]))
        raise TimeoutError

    def simulate(self, study):
        steps = itertools.count()
        while True:
            reply = self.send(f"{study.url}/ask", {"wait": 5})
            if reply["status"] != "running":
                return reply["status"]
            results = [{"trial": trial["id"], "outputs": bowl(trial)} for trial in reply["trials"]]
            if next(steps) % 10 == 0:
                # A warm start has no id by which to tell a repeat, so only its key protects it.
                results.append(
                    {"point": {"x": 0, "y": 0}, "outputs": [68 + uuid.uuid4().int % 2**40 / 2**40]}
                )
            if results:
                assert self.send(f"{study.url}/tell", {"results": results})["accepted"] == len(results)
                self.acknowledged += [
                    (study.url, output) for result in results for output in result["outputs"]
                ]

    def make_progress(self):
        goal = len(self.acknowledged) + 150
        wait_until(lambda: len(self.acknowledged) >= goal, "the simulators to get going again")


def survive(stack, faults):
    with httpx.Client(base_url=stack.url, timeout=60) as http, ThreadPoolExecutor(SIMULATORS + 1) as pool:
        studies = [
            Driver(http, **{**BOWL, "goal": ENDLESS, "budget": 10**9, "seed": seed})
            for seed in range(STUDIES)
        ]
        simulators = Simulators(http)
        editor = Editor(http, simulators.send)
        try:
            editing = pool.submit(editor.edit)
            runs = [pool.submit(simulators.simulate, studies[index % STUDIES]) for index in range(SIMULATORS)]
            for fault in faults:
                simulators.make_progress()
                fault()
            simulators.make_progress()
            editor.stop.set()
            editing.result(timeout=120)
            # However long the faults took, the end is now near.
            budgets = [
                study.patch(budget=int(study.read()["budget_used"]) + 400)["budget"] for study in studies
            ]
            assert [run.result(timeout=120) for run in runs] == ["finished"] * SIMULATORS
        finally:
            simulators.give_up.set()
        assert set(simulators.statuses) <= {200, 201, 503}
        editor.check()
        for study, budget in zip(studies, budgets, strict=True):
            told = sorted(output for url, output in simulators.acknowledged if url == study.url)
            header, *rows = (line.split(",") for line in http.get(f"{study.url}/export").text.splitlines())
            assert sorted(float(row[header.index("output")]) for row in rows) == told
            answer = study.read()
            assert (answer["stop_reason"], answer["replications_used"]) == ("budget_spent", len(told))
            assert (
                sum(trial["replications"] for trial in study.listed("trials"))
                == answer["budget_used"]
                >= budget
            )


def crash(daemon):
    def fault():
        daemon.kill()
        time.sleep(1)
        daemon.start()

    return fault


def test_nothing_is_lost_on_the_embedded_stack(tmp_path):
    def crash_in_mid_job():
        freeze_in_mid_job(stack)
        crash(stack.api)()

    def kill_the_server_alone():
        server, *children = stack.api.family()
        server.kill()
        stack.api.process.wait()
        stack.api.start()
        wait_until(lambda: not any(map(is_alive, children)))

    with Stack(tmp_path) as stack:
        survive(stack, [lambda: kill(freeze_in_mid_job(stack)), crash_in_mid_job, kill_the_server_alone])


@pytest.mark.usefixtures("postgres")
def test_nothing_is_lost_on_postgres_redis_and_celery(tmp_path):
    def crash_worker_in_mid_job():
        freeze_in_mid_job(stack)
        crash(stack.worker)()

    postgres = Postgres()
    try:
        with Stack(tmp_path, postgres.start()) as stack:
            faults = [crash(stack.api), lambda: kill(freeze_in_mid_job(stack)), crash_worker_in_mid_job]
            survive(stack, [*faults, crash(stack.redis), crash(postgres)])
    finally:
        postgres.remove()
