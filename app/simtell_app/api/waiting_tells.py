"""Tells that arrive while their study is being written to share the next transaction, and its flush to disk."""

import asyncio

from simtell_app.api.switchboard import Switchboard, settle
from simtell_app.api.writer import Writer
from simtell_app.schemas.results import TellReply
from simtell_app.service.leases import Job
from simtell_app.service.runner import Runner
from simtell_app.service.tell import Tell, store_tells

# So many outputs take as long to store as one more result.
_OUTPUTS_PER_ROW = 500

_Line = list[tuple[Tell, asyncio.Future[TellReply]]]


class WaitingTells:
    def __init__(self, writer: Writer, runner: Runner, switchboard: Switchboard) -> None:
        self._writer = writer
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
        tells = [tell for tell, _ in line]
        results = (result for tell in tells for result in tell.request.results)
        rows = sum(1 + result.size / _OUTPUTS_PER_ROW for result in results)
        told = await self._writer.run(lambda database: store_tells(database, reference, tells), rows=rows)
        for (_, answer), outcome in zip(line, told.answers, strict=True):
            settle(answer, outcome)
        if told.leaves_idle:
            self._runner.nudge(Job("study", told.study_id))
        if told.concerns_asks:
            self._switchboard.signal(told.study_id)
