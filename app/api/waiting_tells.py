"""Tells that arrive while their study is being written to share the next transaction, and its flush to disk."""

import asyncio

from app.api.switchboard import Switchboard, settle
from app.schemas.results import TellReply
from app.service.leases import Job
from app.service.runner import Runner
from app.service.tell import Tell, store_tells
from app.store.database import Database

_Line = list[tuple[Tell, asyncio.Future[TellReply]]]


class WaitingTells:
    def __init__(self, database: Database, runner: Runner, switchboard: Switchboard) -> None:
        self._database = database
        self._runner = runner
        self._switchboard = switchboard
        self._lines: dict[str, _Line] = {}
        self._servers: dict[str, asyncio.Task[None]] = {}

    def join(self, reference: str, tell: Tell) -> asyncio.Future[TellReply]:
        answer = asyncio.get_running_loop().create_future()
        self._lines.setdefault(reference, []).append((tell, answer))
        if reference not in self._servers:
            self._servers[reference] = asyncio.create_task(self._serve(reference))
        return answer

    async def _serve(self, reference: str) -> None:
        while line := self._lines.pop(reference, None):
            try:
                await self._store(reference, line)
            except Exception as error:
                for _, answer in line:
                    settle(answer, error)
        del self._servers[reference]

    async def _store(self, reference: str, line: _Line) -> None:
        told = await asyncio.to_thread(store_tells, self._database, reference, [tell for tell, _ in line])
        for (_, answer), outcome in zip(line, told.answers, strict=True):
            settle(answer, outcome)
        if told.is_last:
            self._runner.nudge(Job("study", told.study_id))
        if told.concerns_asks:
            self._switchboard.signal(told.study_id)
