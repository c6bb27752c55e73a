"""A study's report, and the same sections as JSON for its page."""

from asyncio import to_thread
from typing import Annotated, Any, Literal
from urllib.parse import quote

from fastapi import Query, Request, Response
from fastapi.responses import HTMLResponse
from pydantic_core import to_json

from simtell._answer import Answer
from simtell._format import study_name
from simtell_app.api import studies
from simtell_app.api.bodies import api_router
from simtell_app.api.context import Server, StudyReference
from simtell_app.api.study_plots import StudyPlots, focus_of
from simtell_app.report.document import POLICY, brief_report, full_report
from simtell_app.report.elements import Element
from simtell_app.report.sections import contenders, model, outputs, summary
from simtell_app.report.sections.definition import definition
from simtell_app.report.sections.progress import progress
from simtell_app.schemas.report import PageView, ReportQuery
from simtell_app.schemas.studies import StudyQuery
from simtell_app.service import study_views
from simtell_app.service.report import Subject, read_progress, read_subject
from simtell_app.store.database import Database

# How long a report waits for the latest tells to be weighed. After that it says that they are missing.
_WAIT_SECONDS = 20

router = api_router("/v1", "studies")

Chosen = Annotated[PageView, Query()]


def _findings(answer: Answer, view: PageView) -> list[Element | None]:
    focus = focus_of(answer, view)
    return [
        summary.answer_card(answer),
        contenders.front(answer, focus),
        outputs.limits(answer, focus),
        outputs.comparison(answer),
        outputs.confirmation(answer),
    ]


def _evidence(database: Database, subject: Subject) -> list[Element | None]:
    answer = subject.answer
    return [
        contenders.alternatives(answer),
        model.validation(answer),
        model.roughness(answer),
        progress(answer, read_progress(database, subject)),
    ]


@router.get("/studies/{study}/report", response_class=HTMLResponse)
async def read_report(
    server: Server, request: Request, study: StudyReference, query: Annotated[ReportQuery, Query()]
) -> Response:
    """The answer, its plots and what was not established, as one HTML file that opens offline and prints."""
    await studies.read_study(server, study, _WAIT_SECONDS)
    subject = await to_thread(read_subject, server.database, study)
    answer, view = subject.answer, PageView.model_construct(**vars(query))
    plots = await StudyPlots.read(server, request, subject, view)
    if query.brief:
        main_plot = contenders.front(answer, None) or await plots.prediction(controls=False)
        page = await to_thread(brief_report, answer, main_plot)
    else:
        sections = [
            *_findings(answer, view),
            summary.caveats(answer),
            await plots.effects(),
            await plots.prediction(controls=False),
            await plots.slices(),
            *await to_thread(_evidence, server.database, subject),
            definition(answer),
        ]
        page = await to_thread(full_report, answer, sections)
    headers = {
        "Content-Security-Policy": POLICY,
        "Content-Disposition": f"inline; filename*=UTF-8''{quote(study_name(answer.study))}.html",
    }
    return HTMLResponse(page, headers=headers)


# The routes below serve the dashboard alone, and may change with it in any release.


def _as_json(content: Any) -> Response:
    return Response(to_json(content, inf_nan_mode="null"), media_type="application/json")


@router.get("/dashboard/studies", include_in_schema=False)
def list_rows(server: Server, query: Annotated[StudyQuery, Query()]) -> Response:
    page = study_views.list_studies(server.database, query)
    rows = [summary.listed(Answer(study.model_dump(mode="json"))) for study in page.items]
    return _as_json({"items": rows, "next_cursor": page.next_cursor})


@router.get("/dashboard/studies/{study}", include_in_schema=False)
def read_sections(server: Server, study: StudyReference, view: Chosen) -> Response:
    subject = read_subject(server.database, study)
    answer = subject.answer
    return _as_json(
        {
            "title": [summary.title(answer)],
            "findings": _findings(answer, view),
            "evidence": [*_evidence(server.database, subject), answer.brief and summary.caveats(answer)],
            "definition": [definition(answer)],
        }
    )


@router.get("/dashboard/studies/{study}/{part}", include_in_schema=False)
async def read_plots(
    server: Server,
    request: Request,
    study: StudyReference,
    part: Literal["prediction", "slices", "effects"],
    view: Chosen,
) -> Response:
    subject = await to_thread(read_subject, server.database, study)
    plots = await StudyPlots.read(server, request, subject, view)
    parts = {
        "prediction": lambda: plots.prediction(controls=True),
        "slices": plots.slices,
        "effects": plots.effects,
    }
    return await to_thread(_as_json, [await parts[part]()])
