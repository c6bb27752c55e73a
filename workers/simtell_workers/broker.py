"""What the API and the Celery workers agree on. Redis carries only hints, so nothing waits for it or retries."""

import os
import ssl
from typing import Any
from urllib.parse import quote

from celery import Celery
from redis import ConnectionPool, Redis
from redis.backoff import NoBackoff
from redis.connection import parse_url
from redis.retry import Retry

TASK = "simtell.run_jobs"
DONE_CHANNEL = "simtell.done"

_TIMEOUT_SECONDS = 2
_CHECKS = {"required": ssl.CERT_REQUIRED, "optional": ssl.CERT_OPTIONAL, "none": ssl.CERT_NONE}
_TLS_FILES = ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile")


def _tls_options(given: dict[str, Any]) -> dict[str, Any]:
    """The certificate and its host name are checked unless the URL says not to, in Celery's words or redis-py's."""
    check = _CHECKS.get(str(given.get("ssl_cert_reqs", "required")).lower().removeprefix("cert_"))
    if check is None:
        raise ValueError("ssl_cert_reqs must be required, optional or none.")
    files = {name: os.path.abspath(given[name]) for name in _TLS_FILES if name in given}
    for name, path in files.items():
        if not os.path.isfile(path):
            raise ValueError(f"{name} names no file: {path}")
    check_name = check != ssl.CERT_NONE and given.get("ssl_check_hostname", True)
    return {**given, **files, "ssl_cert_reqs": check, "ssl_check_hostname": check_name}


class Broker:
    """Celery and redis-py read a URL differently, so it is read here, and each is given the parts."""

    def __init__(self, url: str) -> None:
        """Raises `ValueError` with the reason."""
        self._options: dict[str, Any] = {"host": "localhost", "port": 6379, "db": 0, **parse_url(url)}
        tls = {name: value for name, value in self._options.items() if name.startswith("ssl_")}
        if tls and not url.startswith("rediss://"):
            raise ValueError(f"{next(iter(tls))} has no effect unless the URL starts with rediss://.")
        self._tls = _tls_options(tls) if url.startswith("rediss://") else {}
        try:
            ConnectionPool(**self._client_options()).make_connection()
        except TypeError as error:
            raise ValueError(f"Redis's client has no option {str(error).rpartition(' ')[2]}.") from None

    def client(self) -> Redis:
        return Redis.from_pool(ConnectionPool(**self._client_options()))

    def _client_options(self) -> dict[str, Any]:
        return {
            "socket_connect_timeout": _TIMEOUT_SECONDS,
            "socket_timeout": _TIMEOUT_SECONDS,
            **self._options,
            **self._tls,
            "retry": Retry(NoBackoff(), 0),
            "decode_responses": True,
        }

    def _plain_url(self) -> str:
        user, password = (quote(self._options.get(part, ""), safe="") for part in ("username", "password"))
        host, port, number = (self._options[part] for part in ("host", "port", "db"))
        login = f"{user}:{password}@" if user or password else ""
        return f"redis://{login}{f'[{host}]' if ':' in host else host}:{port}/{number}"

    def celery_app(self) -> Celery:
        # Another program's settings, such as CELERY_BROKER_URL, would override these.
        for name in [name for name in os.environ if name.startswith("CELERY_")]:
            del os.environ[name]
        app = Celery("simtell", broker=self._plain_url(), set_as_current=False, fixups=[])
        app.conf.update(
            task_default_queue="simtell",
            task_ignore_result=True,
            task_acks_late=True,
            task_publish_retry=False,
            worker_prefetch_multiplier=1,
            worker_hijack_root_logger=False,
            worker_enable_remote_control=False,
            worker_cancel_long_running_tasks_on_connection_loss=False,
            worker_enable_prefetch_count_reduction=False,
            broker_use_ssl=self._tls or False,
            broker_connection_retry_on_startup=True,
            broker_connection_max_retries=None,
            broker_connection_timeout=_TIMEOUT_SECONDS,
            broker_transport_options={
                # The sweep, not Redis, redelivers a lost job. Kombu never frees the slot of an acknowledgement or a
                # rejection that failed, so a worker that was busy when Redis died would take no job again.
                "ack_emulation": False,
                "socket_connect_timeout": _TIMEOUT_SECONDS,
                "socket_timeout": 10,
            },
        )
        return app
