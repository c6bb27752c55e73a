"""What `minimize` and its siblings return."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

from pydantic import PrivateAttr

from simtell._connection import log
from simtell._definition import in_full, with_tolerances
from simtell._errors import SimtellError
from simtell._replies import Effects, Prediction, Records, StudyState

if TYPE_CHECKING:
    from pandas import DataFrame

    from simtell._run import Run
    from simtell._study import File, Study


class Result(StudyState):
    """The study's final state, which prints as the answer in words. `interrupted` is true after Ctrl-C."""

    interrupted: bool = False
    _run: Run | None = PrivateAttr(default=None)

    @property
    def study(self) -> Study:
        """The study itself, for whatever else it can do."""
        return self._live().study

    def resume(self, budget: float | None = None, **changes: Any) -> Result:
        """Go on with the same simulator and every result so far. It gives a new `Result`.

        `budget` is the new total. `changes` are those of `Study.update`, in the short forms too, such as a smaller
        `tolerance` or wider `parameters`. `jobs`, `processes` and `progress` may change as well.
        """
        run = self._live()
        how = {
            option: changes.pop(option) for option in ("jobs", "processes", "progress") if option in changes
        }
        changes = in_full({**changes, **({} if budget is None else {"budget": budget})})
        if self.goal["kind"] == "pareto" and "tolerance" in changes:
            objectives = changes.get("objectives") or self.goal["objectives"]
            changes["objectives"] = with_tolerances(objectives, changes.pop("tolerance"))
        with run.session.awake():
            if changes:
                run.study.update(**changes)
            return replace(run, **how).to_the_end()

    def predict(
        self, points: Iterable[Mapping[str, Any]] | DataFrame, *, output: str | None = None
    ) -> Records[Prediction]:
        """The mean of every output, or of `output` alone, at each point."""
        return self.study.predict(points, output=output)

    def effects(self, output: str | None = None) -> Effects:
        """How much each parameter matters to `output`, by default the objective."""
        return self.study.effects(output)

    def report(self, file: File | None = None) -> str | None:
        """Write the answer as one HTML file that opens offline. Without a `file`, it gives the page as text."""
        page = self.study.report(file)
        return page if file is None else None

    def to_dataframe(
        self, table: Literal["results", "points", "trials", "front", "alternatives"] = "results"
    ) -> DataFrame:
        """By default a row for each replication, which can be the `warm_start` of another study."""
        if table in ("front", "alternatives"):
            return (self.front if table == "front" else self.alternatives).to_dataframe()
        if table not in ("results", "points", "trials"):
            raise ValueError(
                f"There is no table {table!r}: choose results, points, trials, front or alternatives."
            )
        with self._live().session.awake():
            records = (
                self.study.results(withdrawn=False) if table == "results" else getattr(self.study, table)()
            )
        return records.to_dataframe()

    def __str__(self) -> str:
        how_to = "\nIt was interrupted. The finished replications are kept, and `resume()` goes on."
        return super().__str__() + (how_to if self.interrupted else "")

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str | None:
        """None makes a notebook show the words alone, as it should once the study has moved on from this result."""
        try:
            with self._live().session.awake():
                is_current = self.study.read(wait=0).replications_used == self.replications_used
                return self.study.report(brief=True) if is_current and not self.interrupted else None
        except SimtellError as error:
            log.debug("The result is shown without its plot. %s", error)
            return None

    def __getstate__(self) -> dict[Any, Any]:
        """The answer can be pickled, as by a pool of processes; the service behind it cannot."""
        return {**super().__getstate__(), "__pydantic_private__": {"_run": None}}

    def __deepcopy__(self, memo: dict[int, Any] | None = None) -> Result:
        return super().__deepcopy__({**(memo or {}), id(self._run): self._run})

    def _live(self) -> Run:
        if self._run is None:
            raise SimtellError("This result was unpickled, so it holds the answer alone, without its study.")
        return self._run
