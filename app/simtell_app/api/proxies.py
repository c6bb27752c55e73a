"""Serving under a proxy's path prefix. The routes never see it: it is taken off a path, and put on a `Location`."""

import re
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from simtell_app.settings import PATH_PREFIX

# The key under which a request's scope holds its prefix, or "".
PREFIX = "simtell.prefix"


class UnderPrefix:
    """The proxy names its prefix in `X-Forwarded-Prefix`, unless the settings do."""

    def __init__(self, app: ASGIApp, root_path: str) -> None:
        self._app = app
        self._root_path = root_path

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":
            prefix = scope[PREFIX] = self._root_path or _forwarded_prefix(scope)
            if self._root_path and scope["path"].startswith(f"{prefix}/"):
                scope["path"] = scope["path"].removeprefix(prefix)
            if prefix:
                send = _with_prefixed_location(send, prefix)
        await self._app(scope, receive, send)


def _forwarded_prefix(scope: Scope) -> str:
    """Anyone may send the header, so only a plain path counts."""
    prefix = Headers(scope=scope).get("x-forwarded-prefix", "").rstrip("/")
    return prefix if prefix and re.fullmatch(PATH_PREFIX, prefix) else ""


def _with_prefixed_location(send: Send, prefix: str) -> Send:
    async def send_prefixed(message: Message) -> None:
        if message["type"] == "http.response.start":
            headers = MutableHeaders(scope=message)
            location = urlsplit(headers.get("location", ""))
            if location.path.startswith("/"):
                # The scheme and host that this server saw may not be those that the client used.
                headers["location"] = prefix + location._replace(scheme="", netloc="").geturl()
        await send(message)

    return send_prefixed
