"""One call's study, its simulator, and how to run the two."""

import pickle
import sys
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

from simtell._connection import log
from simtell._errors import StudyFailed
from simtell._loop import Loop
from simtell._progress import OnProgress, showing_progress
from simtell._result import Result
from simtell._resuming import clear_the_way
from simtell._session import Session
from simtell._simulators import Simulate, takes
from simtell._study import Study


class _Replicate:
    """The user's function as `simulate(point, seed)`, in a form that another process can load."""

    def __init__(self, simulate: Simulate, takes_seed: bool) -> None:
        self._simulate, self._takes_seed = simulate, takes_seed

    def __call__(self, point: dict[str, Any], seed: int) -> Any:
        return self._simulate(point, seed) if self._takes_seed else self._simulate(point)

    def __reduce__(self) -> tuple[Any, ...]:
        """A new process imports a script again, but knows nothing of a notebook, a lambda or an inner function."""
        import cloudpickle

        try:
            pickled = pickle.dumps(self._simulate)
            if b"__main__" in pickled and not hasattr(sys.modules["__main__"], "__file__"):
                raise pickle.PicklingError
        except (pickle.PicklingError, AttributeError):
            pickled = cloudpickle.dumps(self._simulate)
        return _unpickled, (pickled, self._takes_seed)


def _unpickled(pickled: bytes, takes_seed: bool) -> _Replicate:
    return _Replicate(pickle.loads(pickled), takes_seed)


def as_replication(simulate: Simulate) -> Simulate:
    if not callable(simulate) or not (takes(simulate, 2) or takes(simulate, 1)):
        raise TypeError("The simulator must be a function of (point, seed) that runs one replication.")
    return _Replicate(simulate, takes(simulate, 2))


@dataclass(frozen=True)
class Run:
    """Without `simulate`, the study only learns from its warm start."""

    session: Session
    study: Study
    simulate: Simulate | None
    jobs: int
    processes: bool
    progress: bool | OnProgress
    adopts_names: bool

    def to_the_end(self, budget: float | None = None) -> Result:
        """`budget` is the definition's."""
        interrupted = False
        state = self.study.read(wait=0)
        try:
            if self.simulate is None:
                state = self.study.read()
            else:
                clear_the_way(self.study, state, budget)
                with self._showing_progress() as show:
                    loop = Loop(
                        self.study,
                        show,
                        raises_bugs=True,
                        adopts_names=self.adopts_names,
                        reports_every_trial=callable(self.progress),
                    )
                    state = loop.run(self.simulate, self.jobs, self.processes)
        except KeyboardInterrupt:
            log.warning("Interrupted. The result holds the answer so far.")
            interrupted, state = True, self.study._hurried().read()
        except StudyFailed as failure:
            failure.state = self._result(failure.state.model_dump())
            failure.__notes__ = [
                "The error's `state` holds the results so far, and `state.resume()` goes on."
            ]
            raise
        return self._result({**state.model_dump(), "interrupted": interrupted})

    def _result(self, fields: dict[str, Any]) -> Result:
        result = Result(**fields)
        result._run = self
        return result

    def _showing_progress(self) -> AbstractContextManager[OnProgress | None]:
        if callable(self.progress):
            return nullcontext(self.progress)
        return showing_progress() if self.progress else nullcontext()
