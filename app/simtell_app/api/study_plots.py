"""Gathering the sections that need a worker: those drawn from predictions."""

from asyncio import to_thread
from collections.abc import Callable, Sequence
from contextlib import suppress
from operator import itemgetter

from fastapi import Request

from simtell._answer import Answer, Json
from simtell_app.api.context import Context
from simtell_app.api.queries import ask_worker
from simtell_app.report.elements import Element
from simtell_app.report.scene import Scene
from simtell_app.report.sections import prediction
from simtell_app.report.sections.effects import effects
from simtell_app.report.slices import Slice, Slicer
from simtell_app.schemas.errors import Conflict, Invalid
from simtell_app.schemas.predictions import PredictRequest
from simtell_app.schemas.report import PageView
from simtell_app.service import queries
from simtell_app.service.report import Subject, read_points


def focus_of(answer: Answer, view: PageView) -> Json | None:
    """The point that a page is about. Of a front, that is the one picked, or else its middle."""
    if answer.front:
        picked = (row for row in answer.front if row["point"] == view.picked)
        return next(picked, answer.front[len(answer.front) // 2])
    return answer.best or answer.closest


def _first_output(answer: Answer) -> str:
    """Where no point meets the limits, the one in the way says more than the objective does."""
    in_the_way = answer.study["binding"] if answer.closest else []
    return in_the_way[0] if in_the_way else answer.main_output


class StudyPlots:
    """Each method gives a section, or None if the study has nothing to put in it."""

    def __init__(
        self, server: Context, request: Request, subject: Subject, view: PageView, tried: list[Json]
    ) -> None:
        self._server, self._request, self._subject, self._view = server, request, subject, view
        answer = subject.answer
        if view.output is not None and view.output not in answer.units:
            raise Invalid("/output", f"No output is named {view.output!r}.")
        self._scene = Scene(answer, view.output or _first_output(answer), focus_of(answer, view), tried)
        anchor = self._scene.focus or max(tried, key=itemgetter("replications"), default=None)
        through = (anchor["point"] if anchor else {}) | (view.held or {})
        self._slicer = Slicer(subject.terms.definition, subject.terms.codec, through)
        for field, name in (("across", view.across), ("up", view.up)):
            if name and all(axis.name != name for axis in self._slicer.varying):
                raise Invalid(f"/{field}", f"No parameter that varies is named {name!r}.")
        self._is_empty = not (answer.study["replications_used"] and self._slicer.varying)
        self._effects: Json | None = None

    @classmethod
    async def read(cls, server: Context, request: Request, subject: Subject, view: PageView) -> "StudyPlots":
        return cls(server, request, subject, view, await to_thread(read_points, server.database, subject))

    async def _ask(self, make_query: Callable[..., queries.Query], *arguments: object) -> Json:
        query = await to_thread(make_query, self._server.database, self._subject.id, *arguments)
        return await ask_worker(self._server, self._request, query)

    async def _predict(self, cuts: Sequence[Slice]) -> str | None:
        """Fills in the cells. Gives the reason if the output to plot cannot be predicted."""
        cells = [cell for cut in cuts for cell in cut.cells]
        body = PredictRequest.model_construct(points=[cell.point for cell in cells])
        for output in self._scene.outputs_to_predict if cells else []:
            try:
                reply = await self._ask(queries.prediction_query, body, output)
            except (Conflict, Invalid) as refusal:
                if output == self._scene.output:
                    return refusal.detail if isinstance(refusal, Invalid) else str(refusal)
                continue
            for cell, predicted in zip(cells, reply["predictions"], strict=True):
                cell.predicted[output] = predicted
        return None

    async def _find_effects(self) -> Json | None:
        if self._effects is None:
            with suppress(Conflict, Invalid):
                self._effects = await self._ask(queries.effects_query, self._scene.output)
        return self._effects

    async def _relevance(self) -> Json:
        """How much each parameter matters, if the map's axes are left to choose."""
        if len(self._slicer.varying) <= 2 or (self._view.across and self._view.up is not None):
            return {}
        found = await self._find_effects()
        return {effect["parameter"]: effect["total"] for effect in found["effects"]} if found else {}

    async def prediction(self, *, controls: bool) -> Element | None:
        if self._is_empty:
            return None
        scene, slicer = self._scene, self._slicer
        chosen = self._view.across, self._view.up
        cut = await to_thread(prediction.main_slice, scene, slicer, *chosen, await self._relevance())
        refusal = await self._predict([cut])
        return await to_thread(prediction.prediction, scene, slicer, cut, refusal, controls=controls)

    async def slices(self) -> Element | None:
        if self._is_empty or len(self._slicer.varying) < 2:
            return None
        cuts = await to_thread(prediction.every_slice, self._slicer)
        if not cuts or await self._predict(cuts):
            return None
        return await to_thread(prediction.slices, self._scene, self._slicer, cuts)

    async def effects(self) -> Element | None:
        if self._is_empty or len(self._slicer.varying) < 2:
            return None
        found = await self._find_effects()
        return await to_thread(effects, self._scene, self._slicer.varying, found) if found else None
