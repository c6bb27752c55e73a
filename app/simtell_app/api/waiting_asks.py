"""Asks wait in line, holding neither a thread nor a connection. One transaction serves a study's whole line."""

import asyncio
import time
from contextlib import ExitStack
from dataclasses import dataclass, field

from simtell_app.api.switchboard import Switchboard, settle, wait_at_most
from simtell_app.api.writer import Writer
from simtell_app.schemas.trials import AskReply, AskRequest
from simtell_app.service.ask import Ask, serve_asks, worth_asking_again
from simtell_app.service.leases import Job
from simtell_app.service.replays import Replay
from simtell_app.service.runner import Runner
from simtell_app.store.database import Database


@dataclass(eq=False)
class _Waiter:
    request: AskRequest
    replay: Replay[AskReply]
    deadline: float
    answer: asyncio.Future[AskReply]
    is_new: bool = True


@dataclass
class _Line:
    waiters: list[_Waiter] = field(default_factory=list)
    changed: asyncio.Event = field(default_factory=asyncio.Event)
    study_id: str | None = None
    server: asyncio.Task[None] | None = None


class WaitingAsks:
    def __init__(self, database: Database, writer: Writer, runner: Runner, switchboard: Switchboard) -> None:
        self._database = database
        self._writer = writer
        self._runner = runner
        self._switchboard = switchboard
        self._lines: dict[str, _Line] = {}

    def __len__(self) -> int:
        return sum(len(line.waiters) for line in self._lines.values())

    def join(self, reference: str, request: AskRequest, replay: Replay[AskReply]) -> asyncio.Future[AskReply]:
        """Cancel the future to leave the line."""
        answer = asyncio.get_running_loop().create_future()
        line = self._lines.setdefault(reference, _Line())
        line.server = line.server or asyncio.create_task(self._serve(reference, line))
        line.waiters.append(_Waiter(request, replay, time.monotonic() + request.wait, answer))
        line.changed.set()
        answer.add_done_callback(lambda _: line.changed.set() if answer.cancelled() else None)
        return answer

    async def look_for_missed_changes(self) -> None:
        """An expired lease sends no signal, nor does a request to another server."""
        if watched := {line.study_id for line in self._lines.values() if line.study_id}:
            for study_id in await asyncio.to_thread(worth_asking_again, self._database, watched):
                self._switchboard.signal(study_id)

    async def _serve(self, reference: str, line: _Line) -> None:
        try:
            with ExitStack() as subscription:
                while self._drop_answered(line):
                    line.changed.clear()
                    study_id = await self._serve_once(reference, line)
                    if study_id != line.study_id:
                        line.study_id = study_id
                        subscription.enter_context(self._switchboard.listening(study_id, line.changed))
                    if self._drop_answered(line) and not self._switchboard.closing:
                        first_deadline = min(waiter.deadline for waiter in line.waiters)
                        await wait_at_most(line.changed, first_deadline - time.monotonic())
        except Exception as error:
            for waiter in line.waiters:
                settle(waiter.answer, error)
        finally:
            del self._lines[reference]

    async def _serve_once(self, reference: str, line: _Line) -> str:
        waiters, now = list(line.waiters), time.monotonic()
        closing = self._switchboard.closing
        asks = [
            Ask(each.request, each.replay, each.is_new, closing or now >= each.deadline) for each in waiters
        ]
        served = await self._writer.run(
            lambda database: serve_asks(database, reference, asks),
            rows=sum(ask.request.count for ask in asks),
        )
        if served.needs_plan:
            self._runner.nudge(Job("study", served.study_id))
        for waiter, answer in zip(waiters, served.answers, strict=True):
            waiter.is_new = False
            if answer is not None:
                settle(waiter.answer, answer)
        return served.study_id

    @staticmethod
    def _drop_answered(line: _Line) -> bool:
        """Whether anyone is left."""
        line.waiters = [waiter for waiter in line.waiters if not waiter.answer.done()]
        return bool(line.waiters)
