"""Where the transactions of asks and tells run: on the event loop if that is quick, and otherwise in a thread.

On SQLite a small one costs less than the hand-over to a thread and back. A thread also holds the one write lock
while it waits for the interpreter, after every statement, and so holds up the jobs.
"""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from simtell_app.store.database import Database, DatabaseAway

Value = TypeVar("Value")

_FEW_ROWS = 64
# Another writer is usually gone in a millisecond or two.
_RETRY_SECONDS, _PATIENCE_SECONDS = 0.001, 0.1


class Writer:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._impatient = None
        self._line = asyncio.Lock()
        if database.dialect == "sqlite" and not database.is_on_network:
            self._impatient = Database(database.engine.url, patient=False, disposable=database.disposable)

    async def run(self, transaction: Callable[[Database], Value], *, rows: float) -> Value:
        """`rows` is about how many it may write. If it cannot begin, `transaction` is called again."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        if self._impatient is not None and rows <= _FEW_ROWS:
            # Only the first in line keeps trying.
            async with self._line:
                while True:
                    with suppress(DatabaseAway):
                        return transaction(self._impatient)
                    if time.monotonic() > deadline:
                        break
                    await asyncio.sleep(_RETRY_SECONDS)
        return await asyncio.to_thread(transaction, self._database)

    def close(self) -> None:
        if self._impatient is not None:
            self._impatient.close()
