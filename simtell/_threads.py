"""Noticing the two ways in which threads let a simulator down."""

import os
import random
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_WATCHED_SECONDS = 10


def _global_generators() -> tuple[object, ...]:
    numpy = sys.modules.get("numpy.random")
    state = () if numpy is None else numpy.get_state(legacy=False)["state"].values()
    return random.getstate(), *(part.tobytes() if hasattr(part, "tobytes") else part for part in state)


class ThreadWatch:
    def __init__(self, notice: Callable[[str, str], None]) -> None:
        self._notice = notice
        self._generators = _global_generators()
        self._started, self._computing, self._running = time.monotonic(), 0.0, 0.0

    @contextmanager
    def trial(self) -> Iterator[None]:
        computing, running = time.thread_time(), time.monotonic()
        yield
        self._computing += time.thread_time() - computing
        self._running += time.monotonic() - running
        if any(then != now for then, now in zip(self._generators, _global_generators(), strict=False)):
            self._notice(
                "generators",
                "The simulator draws from a global random generator, which its threads share, so its seeds do not "
                "repeat its runs. Make a generator from the seed, or pass processes=True.",
            )
        elapsed = time.monotonic() - self._started
        uses_one_core = 0.7 < self._computing / elapsed < 1.05 and self._running > 1.5 * elapsed
        if elapsed > _WATCHED_SECONDS and uses_one_core and (os.cpu_count() or 1) > 1:
            self._notice("one core", "The jobs are threads, which share one core here. Pass processes=True.")
