"""Where waiting requests hear that something they wait for has changed."""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

Value = TypeVar("Value")

# A signal can be lost with Redis, so a request also looks for itself this often.
_LOOK_SECONDS = 0.5


class Switchboard:
    def __init__(self) -> None:
        self._listeners: defaultdict[str, set[asyncio.Event]] = defaultdict(set)
        self.closing = False

    def signal(self, subject: str) -> None:
        for event in self._listeners.get(subject, ()):
            event.set()

    def close(self) -> None:
        """Ends every wait, for a shutdown."""
        self.closing = True
        for subject in self._listeners:
            self.signal(subject)

    @contextmanager
    def listening(self, subject: str, event: asyncio.Event) -> Iterator[None]:
        self._listeners[subject].add(event)
        try:
            yield
        finally:
            self._listeners[subject].discard(event)
            if not self._listeners[subject]:
                del self._listeners[subject]

    async def wait_for(
        self,
        subject: str,
        seconds: float,
        look: Callable[[], Awaitable[Value]],
        is_ready: Callable[[Value], bool],
        nudge: Callable[[], None],
    ) -> Value:
        """Nudge and look until what is seen is ready, or time is up. Gives what was seen last."""
        clock, changed = asyncio.get_running_loop().time, asyncio.Event()
        deadline = clock() + seconds
        with self.listening(subject, changed):
            while True:
                nudge()
                if not self.closing:
                    await wait_at_most(changed, min(deadline - clock(), _LOOK_SECONDS))
                changed.clear()
                seen = await look()
                if is_ready(seen) or self.closing or clock() >= deadline:
                    return seen


async def wait_at_most(event: asyncio.Event, seconds: float) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()


def settle(answer: asyncio.Future[Value], outcome: Value | Exception) -> None:
    """Unless its request has gone."""
    if answer.done():
        return
    if isinstance(outcome, Exception):
        answer.set_exception(outcome)
    else:
        answer.set_result(outcome)
