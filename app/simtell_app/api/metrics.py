"""Prometheus metrics, and a log line per request."""

import time

import structlog
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, generate_latest
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from simtell_app.service.liveness import workers_alive
from simtell_app.service.sweep import count_studies, read_backlog
from simtell_app.store.database import Database, DatabaseAway

log = structlog.get_logger()

_BUCKETS = (0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 30, 120)
_METHODS = ("GET", "HEAD", "POST", "PATCH", "DELETE")


class Metrics:
    def __init__(self) -> None:
        self._registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)

        def gauge(name: str, meaning: str, *labels: str) -> Gauge:
            return Gauge(f"simtell_{name}", meaning, labels, registry=registry)

        self.requests = Counter(
            "simtell_http_requests", "Requests answered.", ["method", "route", "status"], registry=registry
        )
        self.seconds = Histogram(
            "simtell_http_request_seconds",
            "Time to answer.",
            ["method", "route"],
            buckets=_BUCKETS,
            registry=registry,
        )
        self.trials = Counter("simtell_trials_handed_out", "Trials that asks received.", registry=registry)
        self.results = Counter("simtell_results_accepted", "Results that tells stored.", registry=registry)
        self._waiting = gauge("waiting_asks", "Asks waiting in this process.")
        self._database_up = gauge("database_up", "1 if the database answered this scrape.")
        self._workers = gauge("workers_alive", "Workers heard from in the last few seconds.")
        self._studies = gauge("studies", "Studies by status.", "status")
        self._jobs = gauge("jobs", "Jobs that are due or running.", "state")
        self._delay = gauge("job_delay_seconds", "How long the oldest due job has waited.")

    def scrape(self, database: Database, waiting_asks: int) -> bytes:
        self._waiting.set(waiting_asks)
        try:
            backlog, studies = read_backlog(database), count_studies(database)
            self._workers.set(workers_alive(database))
        except DatabaseAway:
            self._database_up.set(0)
        else:
            self._database_up.set(1)
            self._jobs.labels("due").set(len(backlog.due))
            self._jobs.labels("running").set(len(backlog.running))
            self._delay.set(max(backlog.due.values(), default=0))
            for status in ("running", "paused", "finished", "failed"):
                self._studies.labels(status).set(studies.get(status, 0))
        return generate_latest(self._registry)


class Observe:
    """Neither headers nor the query are logged, so a token never is."""

    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app = app
        self._metrics = metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started, status = time.perf_counter(), 500

        async def note_status(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            await self._app(scope, receive, note_status)
        finally:
            seconds = time.perf_counter() - started
            method = scope["method"] if scope["method"] in _METHODS else "other"
            route = getattr(scope.get("route"), "path", "other")
            self._metrics.requests.labels(method, route, status).inc()
            self._metrics.seconds.labels(method, route).observe(seconds)
            subject = scope.get("path_params", {}) if status < 400 else {}
            is_probe = route in ("/health", "/ready", "/metrics") and status == 200
            (log.debug if is_probe else log.info)(
                "request", method=method, route=route, status=status, ms=round(1000 * seconds, 1), **subject
            )
