"""Random kills of every part of the service, under a crowd of simulators: `python -m benchmarks.soak`.

It fails unless every acknowledged result is stored exactly once and every study finishes. The simulators use the
Python client, with its own retries. Their trials end in bursts, and each kill falls on the requests of a burst.
"""

import argparse
import logging
import random
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import numpy as np
import psutil

import simtell
from benchmarks.stack import STACKS, Daemon, Stack, is_alive, running, wait_until

_PATIENCE_SECONDS = 600
_WARM_START_SHARE = 0.05
_BURST_SECONDS = 0.4

_AGENTS = {"name": "agents", "type": "int", "low": 1, "high": 8}
_CALLBACK = {"name": "callback", "type": "bool"}
_SHIFT = {"name": "shift", "type": "float", "low": 4, "high": 9, "continuous": True}
_GRID = [_AGENTS, {"name": "shift", "type": "int", "low": 4, "high": 9}]
_COST = {"kind": "minimize", "output": "cost"}
_BOTH = [{"output": name, "direction": "minimize", "tolerance": 0.5} for name in ("cost", "wait")]
KINDS: dict[str, dict[str, Any]] = {
    "continuous": {"goal": {**_COST, "tolerance": 0.2}, "max_replications": 10},
    "shared-seeds": {"goal": {**_COST, "tolerance": 0.2, "common_random_numbers": True}, "replications": 4},
    "limits": {
        "goal": {**_COST, "tolerance": 0.5, "subject_to": [{"output": "wait", "max": 2, "tolerance": 0.2}]},
        "constraints": [{"expression": "agents * shift <= 60"}],
        "max_replications": 10,
    },
    "pareto": {"goal": {"kind": "pareto", "objectives": _BOTH}, "replications": 4},
    "confirmed": {
        "parameters": _GRID,
        "goal": {**_COST, "tolerance": 0.5, "confirm": 20},
        "baseline": {"agents": 6, "shift": 8},
        "replications": 4,
    },
    "kn": {"parameters": [_AGENTS], "goal": {**_COST, "tolerance": 0.5, "method": "kn"}},
    "metamodel": {"goal": {"kind": "metamodel", "output": "cost"}, "replications": 4},
    "gmia": {"parameters": _GRID, "goal": {**_COST, "tolerance": 0.05, "method": "gmia"}, "replications": 4},
}

# A result's trial (None for a warm start), its costs, and its mean wait.
Fingerprint = tuple[str | None, tuple[float, ...], float]


def simulate(point: dict[str, Any], seeds: list[int]) -> dict[str, list[float]]:
    hours = point["agents"] * point.get("shift", 6)
    noise = np.array([np.random.default_rng(seed).normal(size=2) for seed in seeds])
    cost = (hours - 24) ** 2 / 50 + point["agents"] + point.get("callback", 0) + noise[:, 0]
    return {"cost": cost.tolist(), "wait": (60 / hours * (1 + noise[:, 1] / 10)).tolist()}


def fingerprint(trial: str | None, costs: list[float], mean_wait: float) -> Fingerprint:
    return trial, tuple(costs), round(mean_wait, 8)


class Crowd:
    """Each simulator keeps to one kind of study. A study that ends is followed by another, until `is_closing`."""

    def __init__(self, client: simtell.Client) -> None:
        self._client = client
        self.may_finish = threading.Semaphore(0)
        self._current: dict[str, simtell.Study] = {}
        self._lock = threading.Lock()
        self.acknowledged: dict[simtell.Study, list[Fingerprint]] = {}
        self._handed_out_at = time.monotonic()
        self.is_closing = self.has_given_up = False

    def _study_after(self, kind: str, ended: simtell.Study | None) -> simtell.Study | None:
        with self._lock:
            if self._current.get(kind) is ended and (ended is None or not self.is_closing):
                number = len(self.acknowledged)
                common = {
                    "parameters": [_AGENTS, _SHIFT, _CALLBACK],
                    "outputs": ["cost", "wait"],
                    "budget": 300,
                }
                study = self._client.create_study(
                    **common | KINDS[kind], name=f"{kind}-{number}", seed=number
                )
                self._current[kind], self.acknowledged[study] = study, []
            return None if self._current[kind] is ended else self._current[kind]

    def work(self, kind: str, rng: random.Random) -> None:
        study = None
        while study := self._study_after(kind, study):
            while (reply := study.ask(wait=10)).status == "running":
                if self.has_given_up:
                    return
                for trial in reply.trials:
                    self._handed_out_at = time.monotonic()
                    if not self.is_closing:
                        self.may_finish.acquire()
                    time.sleep(rng.uniform(0, _BURST_SECONDS))
                    self._tell(study, trial, rng)

    def has_moved_on(self, since: float) -> bool:
        """A new server is slow to make its first study, and must be left the time."""
        return self._handed_out_at > since and not self._lock.locked()

    def close(self, simulators: int) -> None:
        """The studies run to their ends."""
        self.is_closing = True
        self.may_finish.release(simulators)

    def _tell(self, study: simtell.Study, trial: simtell.Trial, rng: random.Random) -> None:
        results: list[dict[str, Any]] = [
            {"trial": trial.id, "outputs": simulate(trial.point, trial.replication_seeds())}
        ]
        if rng.random() < _WARM_START_SHARE:
            # It has no id by which to tell a repeat, so only the request's key protects it.
            results.append({"point": trial.point, "outputs": simulate(trial.point, [rng.getrandbits(31)])})
        assert study.tell(results).accepted == len(results)
        self.acknowledged[study].extend(
            [
                fingerprint(each.get("trial"), each["outputs"]["cost"], np.mean(each["outputs"]["wait"]))
                for each in results
            ]
        )


def kills_of(stack: Stack, rng: random.Random) -> dict[str, Callable[[], bool]]:
    """Each sends SIGKILL and starts what has to be started again. It is False if there was nothing to kill."""

    def whole(daemon: Daemon) -> Callable[[], bool]:
        def kill() -> bool:
            daemon.kill()
            return bool(daemon.start())

        return kill

    def parent_alone(daemon: Daemon) -> Callable[[], bool]:
        def kill() -> bool:
            parent, *children = daemon.family()
            parent.kill()
            daemon.kill()
            wait_until(lambda: not any(map(is_alive, children)), "orphans to end by themselves")
            return bool(daemon.start())

        return kill

    def one_child(daemon: Daemon, mark: str) -> Callable[[], bool]:
        def kill() -> bool:
            with suppress(psutil.Error):
                if children := [each for each in daemon.family()[1:] if mark in " ".join(each.cmdline())]:
                    rng.choice(children).kill()
                    return True
            return False

        return kill

    runner, name = (stack.worker, "worker") if stack.worker else (stack.api, "server")
    kills = {
        "a job process": one_child(runner, "job_process"),
        f"the {name} alone": parent_alone(runner),
        f"the {name} and its job processes": whole(runner),
    }
    if stack.postgres and stack.redis:
        kills["the server"] = whole(stack.api)
        kills["Redis, with its data"] = whole(stack.redis)
        kills["Postgres"] = whole(stack.postgres)
        kills["a Postgres session"] = one_child(stack.postgres, "postgres: simtell")
    return kills


def audit(crowd: Crowd) -> list[str]:
    """The faults."""
    faults, endings = [], Counter[str]()
    for study, acknowledged in crowd.acknowledged.items():
        state, results = study.read(wait=120), study.results()
        endings[state.stop_reason or state.status] += 1
        told = Counter(acknowledged)
        stored = Counter(
            fingerprint(each.trial, each.outputs or [], each.named_outputs["wait"].mean) for each in results
        )
        if stored != told:
            faults.append(f"{study.name}: {(told - stored).total()} lost, {(stored - told).total()} too many")
        if state.replications_used != sum(len(costs) for _, costs, _ in acknowledged):
            faults.append(f"{study.name}: counts {state.replications_used} replications, which were not told")
        if state.status != "finished" or state.error:
            faults.append(f"{study.name}: {state.status}. {state.error}")
    print(f"Studies: {endings.total()}, {dict(endings)}")
    print(f"Results acknowledged: {sum(map(len, crowd.acknowledged.values())):,}")
    return faults


def soak(stack: Stack, options: argparse.Namespace) -> list[str]:
    """The faults."""
    rng, began = random.Random(options.seed), time.monotonic()
    kills, made, pauses = kills_of(stack, rng), Counter[str](), []
    with (
        simtell.Client(stack.url, retry_seconds=_PATIENCE_SECONDS) as client,
        ThreadPoolExecutor(options.simulators) as pool,
    ):
        crowd = Crowd(client)
        runs: list[Future[None]] = [
            pool.submit(crowd.work, options.kinds[index % len(options.kinds)], random.Random(rng.random()))
            for index in range(options.simulators)
        ]

        def carry_on(condition: Callable[[], bool], what: str, seconds: float) -> None:
            def holds_or_raises() -> bool:
                for run in runs:
                    if run.done():
                        run.result()
                return condition()

            wait_until(holds_or_raises, what, seconds)

        def until_a_trial_is_handed_out() -> None:
            since = time.monotonic()
            # Every simulator that asks may have to wait for a trial that another still holds.
            for _ in range(_PATIENCE_SECONDS):
                crowd.may_finish.release()
                with suppress(TimeoutError):
                    return carry_on(lambda: crowd.has_moved_on(since), "a trial", 1)
            raise TimeoutError("No trial is handed out any more.")

        try:
            until_a_trial_is_handed_out()
            while made.total() < options.kills:
                crowd.may_finish.release(options.burst)
                time.sleep(rng.uniform(0, _BURST_SECONDS))
                part, killed_at = rng.choice(list(kills)), time.monotonic()
                if kills[part]():
                    made[part] += 1
                    until_a_trial_is_handed_out()
                    pauses.append(time.monotonic() - killed_at)
                    if made.total() % 25 == 0:
                        print(f"{made.total()} kills in {time.monotonic() - began:.0f} s", flush=True)
            crowd.close(options.simulators)
            carry_on(lambda: all(run.done() for run in runs), "the studies to finish", 3 * _PATIENCE_SECONDS)
        except BaseException:
            # The simulators would wait long for a server that is gone.
            crowd.has_given_up = True
            crowd.close(options.simulators)
            client.close()
            raise
        print(f"Kills: {made.total()} in {time.monotonic() - began:.0f} s, {dict(made)}")
        print(f"From a kill to the next trial: median {np.median(pauses):.1f} s, longest {max(pauses):.1f} s")
        return audit(crowd) + logged_faults(stack)


def logged_faults(stack: Stack) -> list[str]:
    """A retry would hide these from the simulators."""
    lines = (line for daemon in stack.daemons for line in daemon.log.read_text().splitlines())
    return [line[-1500:] for line in lines if any(mark in line for mark in (' raised"', '"status": 500'))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stacks", nargs="+", choices=STACKS, default=STACKS)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS), help="of study")
    parser.add_argument("--kills", type=int, default=300, help="on each stack")
    parser.add_argument("--simulators", type=int, default=64)
    parser.add_argument("--burst", type=int, default=8, help="trials that end around each kill")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    logging.getLogger("simtell").setLevel(logging.ERROR)
    faults = []
    for kind in options.stacks:
        print(f"\n{kind}", flush=True)
        with running(kind) as stack:
            found = soak(stack, options)
        print("\n".join(found) or "Every result is stored once, and every study finished.", flush=True)
        faults += found
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
