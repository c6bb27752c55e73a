"""Requests that are safe to repeat, repeated until the server answers."""

import ipaddress
import json
import logging
import random
import ssl
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from copy import copy
from typing import Any, Self, SupportsFloat
from urllib.parse import quote

import httpx

from simtell._errors import SimtellError, Unavailable, error_for

log = logging.getLogger("simtell")

_TRY_AGAIN = (429, 502, 503, 504)
_PROXY_ADVICE = {
    401: "A proxy on the way wants a login of its own.",
    403: "A proxy on the way refuses the request.",
    407: "The proxy wants a login: put it in the proxy's URL.",
    413: "The request is too large for a proxy on the way. Send it in parts, or raise the proxy's limit "
    "(in nginx, client_max_body_size).",
    429: "A proxy on the way limits the rate of requests.",
    **dict.fromkeys((502, 503), "A proxy on the way cannot reach the server."),
    504: "A proxy on the way did not wait for the server (in nginx, raise proxy_read_timeout).",
}
_PAGE_SIZE = 1000
# How long a server that has never answered gets, and how long an outage lasts before it is logged.
_BRIEF_SECONDS = 2
_LONGEST_PAUSE_SECONDS = 2
_REPLY_SECONDS = 60
# A prediction or an import may take as long as a job does.
JOB_SECONDS = 900


def _plain(value: Any) -> Any:
    """Arrays, numpy's scalars, generators and the like, without importing their libraries."""
    if hasattr(value, "tolist") and type(listed := value.tolist()) is not type(value):
        return listed
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, Iterable) and not isinstance(value, bytes):
        return list(value)
    if isinstance(value, SupportsFloat):
        return float(value)
    raise TypeError(f"A {type(value).__name__} cannot be sent as JSON.")


def as_json(value: Any) -> str:
    return json.dumps(value, default=_plain)


def segment(name: str) -> str:
    """A name as one part of a path."""
    if name in ("", ".", "..") or "/" in name:
        raise error_for({"status": 404, "detail": f"Nothing can be named {name!r}."})
    return quote(name, safe="", errors="replace")


def _is_local(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost" or host.endswith(".localhost")


def _server_url(text: str) -> httpx.URL:
    try:
        url = httpx.URL(text if "://" in text else f"http://{text}")
        if url.scheme in ("http", "https") and url.host and (url.port or 0) < 2**16:
            return url
    except httpx.InvalidURL:
        pass
    raise SimtellError(f"{text!r} is not a server's URL, such as http://127.0.0.1:8000.")


def _http_client(base: httpx.URL, token: str, transport: httpx.BaseTransport | None) -> httpx.Client:
    options: dict[str, Any] = {
        "limits": httpx.Limits(max_connections=None, max_keepalive_connections=64),
        # Loading the certificates is slow, and plain HTTP has no use for them.
        "verify": base.scheme == "https",
    }
    try:
        if transport is None and _is_local(base.host):
            # A proxy named in the environment cannot reach this machine's own server. With a transport of its own
            # the client uses none, and still reads SSL_CERT_FILE.
            transport = httpx.HTTPTransport(**options)
        return httpx.Client(
            base_url=base,
            headers={b"Authorization": f"Bearer {token}".encode()} if token else {},
            transport=transport,
            **options,
        )
    except OSError as error:
        raise SimtellError(f"The certificates in SSL_CERT_FILE cannot be loaded: {error}") from None
    except (ImportError, ValueError, httpx.InvalidURL):
        raise SimtellError(
            "The proxy in ALL_PROXY, HTTPS_PROXY or HTTP_PROXY cannot be used. "
            "Its URL must start with http://, https:// or socks5://. To go without it, set NO_PROXY=*."
        ) from None


def _refuse_bad_certificate(error: BaseException | None, url: str) -> None:
    """No retry would cure it."""
    while error is not None:
        if isinstance(error, ssl.SSLCertVerificationError):
            raise Unavailable(
                f"The certificate of {url} is not trusted ({error.verify_message.rstrip('.')}). "
                "If your organisation signed it, name its authority's certificate in SSL_CERT_FILE."
            ) from None
        error = error.__cause__ or error.__context__


def _problem(response: httpx.Response) -> dict[str, Any]:
    """A proxy, or a server that is not Simtell, refuses in its own way."""
    if response.headers.get("content-type", "").startswith("application/problem+json"):
        return {"detail": response.reason_phrase, **response.json(), "status": response.status_code}
    answer = f"{response.status_code} {response.reason_phrase}"
    advice = _PROXY_ADVICE.get(response.status_code, "Check the URL.")
    if response.has_redirect_location:
        advice = f"It points to {response.headers['location']}. Check the URL."
    return {
        "status": response.status_code,
        "detail": f"The answer was {answer}, and not from Simtell. {advice}",
    }


class Connection:
    """Safe to share between threads."""

    def __init__(
        self, url: str, token: str | None, retry_seconds: float, transport: httpx.BaseTransport | None = None
    ) -> None:
        base = _server_url(url.strip())
        token = (token or "").strip()
        if not token.isprintable():
            raise SimtellError("The token holds a control character.")
        self.url = str(base.copy_with(userinfo=b"")).rstrip("/")
        self._retry_seconds = retry_seconds
        self._has_answered = False
        self._http = _http_client(base, token, transport)

    def close(self) -> None:
        self._http.close()

    def retrying_for(self, seconds: float) -> Self:
        """The same connection, with no more patience than this."""
        hurried = copy(self)
        hurried._retry_seconds = min(seconds, self._retry_seconds)
        return hurried

    def call(self, method: str, path: str, body: Any = None, **options: Any) -> Any:
        """JSON in and JSON out. The options are those of `send`."""
        content = None if body is None else as_json(body).encode()
        response = self.send(method, path, content=content, **options)
        try:
            return response.json()
        except ValueError:
            raise Unavailable(f"What answers at {self.url} is not Simtell. Check the URL.") from None

    def items(self, path: str, **filters: Any) -> Iterator[Any]:
        query = {"limit": _PAGE_SIZE, **filters}
        while True:
            page = self.call("GET", path, query=query)
            yield from page["items"]
            if page["next_cursor"] is None:
                return
            query["cursor"] = page["next_cursor"]

    def send(
        self,
        method: str,
        path: str,
        *,
        query: Mapping[str, Any] | None = None,
        content: bytes | None = None,
        media_type: str = "application/json",
        once: bool = False,
        wait: float = 0,
    ) -> httpx.Response:
        """A request that must act only `once` has the same key on every attempt. The server may `wait` seconds."""
        headers = {} if content is None else {"Content-Type": media_type}
        if once:
            headers["Idempotency-Key"] = uuid.uuid4().hex
        request = self._http.build_request(
            method,
            path,
            params={name: value for name, value in (query or {}).items() if value is not None},
            content=content,
            headers=headers,
            timeout=httpx.Timeout(_REPLY_SECONDS + max(wait, 0), connect=5),
        )
        outage = _Outage()
        while True:
            try:
                response = self._http.send(request)
            except httpx.TransportError as error:
                _refuse_bad_certificate(error, self.url)
                self._outlast(outage, str(error) or type(error).__name__)
                continue
            self._has_answered = True
            if response.status_code in _TRY_AGAIN:
                asked = response.headers.get("retry-after", "")
                self._outlast(outage, _problem(response)["detail"], int(asked) if asked.isdecimal() else 0)
            # An earlier attempt to delete may have worked, and only its reply been lost.
            elif response.is_success or (method == "DELETE" and response.status_code == 404 and outage.began):
                return response
            else:
                raise error_for(_problem(response))

    def _outlast(self, outage: "_Outage", cause: str, at_least: float = 0) -> None:
        """Sleep until the next attempt, or give up."""
        lasted, cause = outage.seconds(), cause.rstrip(".")
        if not self._has_answered and lasted >= min(_BRIEF_SECONDS, self._retry_seconds):
            raise Unavailable(
                f"No server answers at {self.url} ({cause}). Start one with `simtell serve`, or set SIMTELL_URL."
            ) from None
        if lasted >= self._retry_seconds:
            raise Unavailable(f"The server at {self.url} is unavailable: {cause}.") from None
        if lasted >= _BRIEF_SECONDS and not outage.is_logged:
            outage.is_logged = True
            log.warning("The server is away (%s). Trying again for up to %g s.", cause, self._retry_seconds)
        # The jitter keeps many simulators from all coming back at once.
        pause = min(0.05 + lasted / 3, _LONGEST_PAUSE_SECONDS) * outage.jitter
        time.sleep(min(max(pause, at_least), self._retry_seconds - lasted))


class _Outage:
    """One request's run of failed attempts."""

    # Not the module's generator, which a simulator may have seeded.
    _random = random.SystemRandom()

    def __init__(self) -> None:
        self.began: float | None = None
        self.is_logged = False

    def seconds(self) -> float:
        self.began = self.began or time.monotonic()
        return time.monotonic() - self.began

    @property
    def jitter(self) -> float:
        return self._random.uniform(0.5, 1)
