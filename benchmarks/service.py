"""The service under load, over real HTTP on loopback: `python -m benchmarks.service [PART ...]`.

The simulators take no time, so these are the service's own limits. They share the machine with it.
"""

import argparse
import asyncio
import json
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import aiohttp
import numpy as np

from benchmarks.stack import Postgres, Stack
from simtell_app.problems.inventory import INVENTORY

RNG = np.random.default_rng(0)


@dataclass
class Caller:
    """Times every call, by the last word of its path."""

    session: aiohttp.ClientSession
    seconds: dict[str, list[float]] = field(default_factory=dict)
    trials: int = 0

    async def call(self, path: str, body: object = None) -> Any:
        started = time.perf_counter()
        async with self.session.request("GET" if body is None else "POST", path, json=body) as reply:
            document = json.loads(await reply.read())
        assert reply.ok, document
        self.seconds.setdefault(path.rpartition("/")[2], []).append(time.perf_counter() - started)
        return document

    async def create(self, method: str, **changes: object) -> str:
        """A study that never ends."""
        definition = {**INVENTORY.study, "name": None, "goal": {"kind": "minimize", "method": method}}
        study = await self.call("/v1/studies", {**definition, "budget": 10**12, "seed": 1, **changes})
        return f"/v1/studies/{study['id']}"

    async def step(self, study: str, count: int = 1) -> None:
        trials = (await self.call(f"{study}/ask", {"count": count}))["trials"]
        results = [
            {
                "trial": each["id"],
                "outputs": INVENTORY.simulate(each["point"], each["replications"], RNG).tolist(),
            }
            for each in trials
        ]
        if results:
            await self.call(f"{study}/tell", {"results": results})
        self.trials += len(results)

    async def warm_up(self, study: str) -> None:
        """Past the initial design and the first fit."""
        await self.step(study, 100)
        await self.step(study)

    def reset(self) -> None:
        self.seconds, self.trials = {}, 0

    def ms(self, action: str, percentile: float) -> str:
        return f"{1000 * np.percentile(self.seconds[action], percentile):.1f}"


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


async def load(caller: Caller, stack: Stack, options: argparse.Namespace) -> None:
    row("Studies", "Simulators", "Trials a second", "Ask p50", "Ask p99", "Tell p50", "Tell p99 (ms)")
    for study_count in (1, 50):
        studies = [await caller.create(options.method, seed=seed) for seed in range(study_count)]
        for study in studies:
            await caller.warm_up(study)
        for simulators in (1, 32, 256):
            caller.reset()
            started = time.perf_counter()

            async def simulate(
                turn: int, studies: list[str] = studies, end: float = started + options.seconds
            ) -> None:
                while time.perf_counter() < end:
                    await caller.step(studies[turn % len(studies)])
                    turn += 1

            await asyncio.gather(*map(simulate, range(simulators)))
            rate = caller.trials / (time.perf_counter() - started)
            latencies = (
                caller.ms(action, percentile) for action in ("ask", "tell") for percentile in (50, 99)
            )
            row(study_count, simulators, f"{rate:.0f}", *latencies)


async def iterations(caller: Caller, stack: Stack, options: argparse.Namespace) -> None:
    """One simulator; an iteration of GMIA is an ask for two trials, and a tell."""
    study = await caller.create("gmia")
    await caller.warm_up(study)
    await caller.step(study)
    caller.reset()
    for _ in range(2100):
        await caller.step(study, 2)
    seconds = np.add(caller.seconds["ask"], caller.seconds["tell"])
    row("Iterations", "Median", "Mean (ms)")
    for start in (100, 1900):
        window = 1000 * seconds[start : start + 200]
        row(f"{start} to {start + 200}", f"{np.median(window):.1f}", f"{window.mean():.1f}")
    print(
        "Resident memory of the server's processes:",
        sum(each.memory_info().rss for each in stack.api.family()) >> 20,
        "MB",
    )


async def stored(caller: Caller, stack: Stack, options: argparse.Namespace) -> None:
    """The same 500 points, told ever more often."""
    row("Stored results", "Ask p50", "Tell p50 (ms)")
    sites = [{"s": int(s), "gap": int(gap)} for s, gap in RNG.integers(1, 101, (500, 2))]
    results = [{"point": site, "outputs": INVENTORY.simulate(site, 10, RNG).tolist()} for site in sites]
    for total in (10_000, 100_000):
        study = await caller.create("gmia")
        await caller.warm_up(study)
        for _ in range(total // 10_000):
            await caller.call(f"{study}/tell", {"results": results * 20})
        await caller.warm_up(study)
        caller.reset()
        for _ in range(200):
            await caller.step(study, 2)
        row(f"{total:,}", caller.ms("ask", 50), caller.ms("tell", 50))


async def waiting(caller: Caller, stack: Stack, options: argparse.Namespace) -> None:
    """Tells to a study whose asks wait for its last trial."""
    row("Waiting asks", "Tell p50", "Tell p99 (ms)")
    for count in (0, 500):
        study = await caller.create("gmia", budget=10)
        await caller.call(f"{study}/ask", {})
        asks = [asyncio.create_task(caller.call(f"{study}/ask", {"wait": 300})) for _ in range(count)]
        await asyncio.sleep(2)
        caller.reset()
        for _ in range(300):
            await caller.call(
                f"{study}/tell", {"results": [{"point": {"s": 1, "gap": 1}, "outputs": [1, 2]}]}
            )
        row(count, caller.ms("tell", 50), caller.ms("tell", 99))
        for ask in asks:
            ask.cancel()


async def fit(caller: Caller, stack: Stack, options: argparse.Namespace) -> None:
    """`/health` and tells while two million points are fitted and planned."""
    axes = [{"name": name, "type": "int", "low": 1, "high": 1414} for name in ("s", "gap")]
    study = await caller.create("auto", parameters=axes)
    other = await caller.create("gmia")
    sites = [{"s": int(s), "gap": int(gap)} for s, gap in RNG.integers(1, 1415, (600, 2))]
    results = [{"point": site, "outputs": INVENTORY.simulate(site, 10, RNG).tolist()} for site in sites]
    await caller.call(f"{study}/tell", {"results": results})
    caller.reset()
    planning = asyncio.create_task(caller.call(f"{study}/ask", {"wait": 300}))
    while not planning.done():
        await caller.call("/health")
        await caller.call(f"{other}/tell", {"results": [{"point": {"s": 1, "gap": 1}, "outputs": [1, 2]}]})
        await asyncio.sleep(0.01)
    row("The fit (s)", "Calls", "/health p99", "Tell p99 (ms)")
    row(
        f"{caller.seconds['ask'][0]:.1f}",
        len(caller.seconds["health"]),
        caller.ms("health", 99),
        caller.ms("tell", 99),
    )


PARTS: dict[str, Callable[..., Any]] = {
    part.__name__: part for part in (load, iterations, stored, waiting, fit)
}


@contextmanager
def running(kind: str) -> Iterator[Stack]:
    postgres = Postgres() if kind == "celery" else None
    try:
        with (
            tempfile.TemporaryDirectory() as folder,
            Stack(Path(folder), postgres and postgres.start()) as stack,
        ):
            yield stack
    finally:
        if postgres is not None:
            postgres.remove()


async def measure(part: str, stack: Stack, options: argparse.Namespace) -> None:
    async with aiohttp.ClientSession(stack.url, connector=aiohttp.TCPConnector(limit=0)) as session:
        await PARTS[part](Caller(session), stack, options)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--stacks", nargs="+", choices=["embedded", "celery"], default=["embedded", "celery"])
    parser.add_argument("--method", choices=["gmia", "auto"], default="gmia", help="of the load's studies")
    parser.add_argument("--seconds", type=float, default=8, help="of each row of the load")
    options = parser.parse_args()
    for part in options.parts:
        for kind in options.stacks:
            print(f"\n{part}, {kind}")
            with running(kind) as stack:
                asyncio.run(measure(part, stack, options))


if __name__ == "__main__":
    main()
