"""Serving the dashboard's page and its files."""

import mimetypes
from pathlib import Path

from fastapi import APIRouter, Response
from fastapi.responses import HTMLResponse
from fastapi.staticfiles import StaticFiles
from starlette.types import Scope

_FOLDER = Path(__file__).parent

_POLICY = (
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    # With no policy to make trusted HTML, the browser refuses to read any string as markup.
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
)
_HEADERS = {
    "Content-Security-Policy": "; ".join(_POLICY),
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    # Revalidated on every visit, so that an upgrade never mixes old modules with new.
    "Cache-Control": "no-cache",
}

# The Windows registry may call .js files text/plain, and browsers run no module of that type.
mimetypes.add_type("text/javascript", ".js")

router = APIRouter(include_in_schema=False)


def _page(root: str) -> Response:
    """One page serves every address: its script reads which. Its links are relative, for a proxy's path prefix."""
    page = (_FOLDER / "index.html").read_text(encoding="utf-8")
    return HTMLResponse(page.replace('="./', f'="{root}'), headers=_HEADERS)


@router.get("/")
def front_page() -> Response:
    return _page("./")


@router.get("/studies/{study}")
@router.get("/designs/{design}")
def inner_page() -> Response:
    return _page("../")


class DashboardFiles(StaticFiles):
    def __init__(self) -> None:
        super().__init__(directory=_FOLDER / "static")

    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers.update(_HEADERS)
        return response
