"""Who may make a request. It is decided before the body is read, and a new route is closed by default."""

import hmac
import ipaddress
import re
from urllib.parse import urlsplit

from fastapi import Response
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from simtell_app.api.problems import problem

PUBLIC = re.compile(r"/(health|ready|docs|openapi\.json|favicon\.ico|static/.*|static-offline-docs/.*)")

# The dashboard's pages hold no data: they ask for the token, and fetch with it.
_PAGES = re.compile(r"/|/(studies|designs)/[^/]+")
_READING_POSTS = re.compile(r"/v1/(studies/[^/]+/predict|designs/[^/]+/estimate)")
_CHALLENGE = {"WWW-Authenticate": "Bearer"}


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost" or host.lower().endswith(".localhost")


def _host_name(authority: str) -> str:
    try:
        return urlsplit(f"//{authority}").hostname or ""
    except ValueError:
        return ""


def _refuse_other_sites(headers: Headers) -> Response | None:
    """Without a token, a page from elsewhere could reach a loopback server through the user's browser."""
    host, origin = headers.get("host", "localhost"), headers.get("origin")
    if not is_loopback(_host_name(host)):
        return problem(
            403, "Without SIMTELL_TOKEN this server answers only to a Host of localhost or 127.0.0.1."
        )
    if origin is not None and origin.partition("://")[2].lower() != host.lower():
        return problem(403, "This request came from a page of another Origin, which may not use this server.")
    return None


class AccessControl:
    def __init__(self, app: ASGIApp, token: str | None, read_token: str | None) -> None:
        self._app = app
        self._token = token
        self._read_token = read_token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._refusal(scope) if scope["type"] == "http" else None
        if refusal is None:
            await self._app(scope, receive, send)
        elif refusal.status_code == 401 and scope["method"] == "GET" and _PAGES.fullmatch(scope["path"]):
            await self._app(scope, receive, _as_unauthorised(send))
        else:
            await refusal(scope, receive, send)

    def _refusal(self, scope: Scope) -> Response | None:
        headers = Headers(scope=scope)
        if self._token is None:
            return _refuse_other_sites(headers)
        scheme, _, given = headers.get("authorization", "").partition(" ")

        def holds(token: str | None) -> bool:
            offered = given.strip().encode("latin-1") if scheme.lower() == "bearer" else b""
            return token is not None and hmac.compare_digest(offered, token.encode())

        if holds(self._token) or PUBLIC.fullmatch(scope["path"]):
            return None
        if not holds(self._read_token):
            return problem(
                401, "Send this server's token: Authorization: Bearer <token>.", headers=_CHALLENGE
            )
        if scope["method"] == "GET" or _READING_POSTS.fullmatch(scope["path"]):
            return None
        return problem(403, "This token only reads. Use SIMTELL_TOKEN to ask, tell or change anything.")


def _as_unauthorised(send: Send) -> Send:
    async def send_as_401(message: Message) -> None:
        if message["type"] == "http.response.start":
            message = {
                **message,
                "status": 401,
                "headers": [*message["headers"], (b"www-authenticate", b"Bearer")],
            }
        await send(message)

    return send_as_401
