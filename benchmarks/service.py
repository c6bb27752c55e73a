"""The service under load, over real HTTP on loopback: `python -m benchmarks.service [PART ...]`.

The simulators take no time, so these are the service's own limits. They share the machine with it.
"""

import argparse
import asyncio
import json
import time
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import aiohttp
import numpy as np

from benchmarks.stack import STACKS, Stack, running
from simtell_app.problems.inventory import INVENTORY

RNG = np.random.default_rng(0)
_TURNS, _SETTLING_SECONDS = 2, 0.5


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

    async def warmed_studies(self, method: str, count: int) -> list[str]:
        studies = [await self.create(method, seed=seed) for seed in range(count)]
        for study in studies:
            await self.warm_up(study)
        return studies

    def reset(self) -> None:
        self.seconds, self.trials = {}, 0

    def ms(self, action: str, percentile: float) -> str:
        return f"{1000 * np.percentile(self.seconds[action], percentile):.1f}"


@asynccontextmanager
async def calling(stack: Stack) -> AsyncIterator[Caller]:
    async with aiohttp.ClientSession(stack.url, connector=aiohttp.TCPConnector(limit=0)) as session:
        yield Caller(session)


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


@dataclass
class Tally:
    """What a stack has done for one row of the load."""

    caller: Caller
    stack: Stack
    studies: list[str]
    seconds: float = 0.0
    cpu_seconds: float = 0.0
    turn: int = 0

    async def add(self, simulators: int, seconds: float) -> None:
        started, used = time.perf_counter(), self.stack.cpu_seconds()

        async def simulate(turn: int) -> None:
            while time.perf_counter() < started + seconds:
                await self.caller.step(self.studies[turn % len(self.studies)])
                self.turn = turn = turn + 1

        await asyncio.gather(*(simulate(self.turn + index) for index in range(simulators)))
        self.seconds += time.perf_counter() - started
        self.cpu_seconds += self.stack.cpu_seconds() - used

    @property
    def rate(self) -> float:
        return self.caller.trials / self.seconds

    @property
    def cpu_ms(self) -> float:
        return 1000 * self.cpu_seconds / self.caller.trials


async def load(caller: Caller, stack: Stack, options: argparse.Namespace) -> None:
    """Beside another checkout, the two take turns, so that a change in the machine's speed falls on both."""
    headings = [
        "Studies",
        "Simulators",
        "Trials a second",
        "CPU a trial",
        "Ask p50",
        "Ask p99",
        "Tell p50",
        "Tell p99 (ms)",
    ]
    row(*headings, *(["Other: trials a second", "CPU a trial", "Ratio of rates"] if options.beside else []))
    async with AsyncExitStack() as exits:
        sides = [(caller, stack)]
        if options.beside:
            other = exits.enter_context(running("celery" if stack.postgres else "embedded", options.beside))
            sides.append((await exits.enter_async_context(calling(other)), other))
        for study_count in options.studies:
            studies = await asyncio.gather(
                *(each.warmed_studies(options.method, study_count) for each, _ in sides)
            )
            for simulators in options.simulators:
                tallies = [
                    Tally(Caller(each.session), its, paths)
                    for (each, its), paths in zip(sides, studies, strict=True)
                ]
                for turn in range(_TURNS):
                    for tally in tallies[:: -1 if turn % 2 else 1]:
                        await tally.add(simulators, options.seconds / _TURNS)
                        # Its findings are still to be refreshed, which must not take from the other's turn.
                        await asyncio.sleep(_SETTLING_SECONDS)
                ours, *others = tallies
                cells = [f"{ours.rate:.0f}", f"{ours.cpu_ms:.1f}"]
                cells += [ours.caller.ms(action, share) for action in ("ask", "tell") for share in (50, 99)]
                for each in others:
                    cells += [f"{each.rate:.0f}", f"{each.cpu_ms:.1f}", f"{ours.rate / each.rate:.2f}"]
                row(study_count, simulators, *cells)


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
    """`/health` and tells while a study of two million points is fitted and planned."""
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


async def measure(part: str, stack: Stack, options: argparse.Namespace) -> None:
    async with calling(stack) as caller:
        await PARTS[part](caller, stack, options)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--stacks", nargs="+", choices=STACKS, default=STACKS)
    parser.add_argument("--method", choices=["gmia", "auto"], default="gmia", help="of the load's studies")
    parser.add_argument("--seconds", type=float, default=8, help="of each row of the load")
    parser.add_argument("--studies", type=int, nargs="+", default=[1, 50], help="of the load's rows")
    parser.add_argument("--simulators", type=int, nargs="+", default=[1, 32, 256], help="of the load's rows")
    parser.add_argument(
        "--beside",
        type=lambda path: Path(path).resolve(),
        metavar="CHECKOUT",
        help="to compare the load with",
    )
    options = parser.parse_args()
    for part in options.parts:
        for kind in options.stacks:
            print(f"\n{part}, {kind}")
            with running(kind) as stack:
                asyncio.run(measure(part, stack, options))


if __name__ == "__main__":
    main()
