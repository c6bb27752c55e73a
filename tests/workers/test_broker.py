"""The API's listener and Celery must read SIMTELL_BROKER_URL alike."""

import pytest
from kombu.exceptions import OperationalError
from redis import RedisError

from benchmarks.stack import free_port
from simtell_workers.broker import Broker
from tests.neighbours import Certificate, TlsRedis


@pytest.fixture(scope="module")
def redis(tmp_path_factory):
    folder = tmp_path_factory.mktemp("redis")
    certificate = Certificate(folder)
    with TlsRedis(folder, certificate) as server:
        server.authority = f"ssl_ca_certs={certificate.file}"
        yield server


def reached(url):
    """By our own client, and by Celery."""
    broker, outcomes = Broker(url), []
    with broker.client() as client, broker.celery_app().connection_for_read() as connection:
        for attempt in (client.ping, lambda: connection.ensure_connection(max_retries=0)):
            try:
                outcomes.append(bool(attempt()))
            except (RedisError, OperationalError) as error:
                assert "certificate" in str(error).lower()
                outcomes.append(False)
    return outcomes


@pytest.mark.parametrize(
    ("host", "query", "is_reached"),
    [
        ("localhost", "", False),
        ("localhost", "ssl_cert_reqs=CERT_REQUIRED", False),
        ("localhost", "{authority}", True),
        ("localhost", "{authority}&ssl_cert_reqs=CERT_REQUIRED", True),
        ("127.0.0.1", "{authority}", False),
        ("127.0.0.1", "{authority}&ssl_check_hostname=false", True),
        ("localhost", "ssl_cert_reqs=CERT_NONE", True),
        ("localhost", "ssl_cert_reqs=none&health_check_interval=5", True),
    ],
)
def test_the_certificate_is_checked_unless_the_url_says_not_to(redis, monkeypatch, host, query, is_reached):
    for name in ("CELERY_BROKER_URL", "CELERY_BROKER_READ_URL"):
        monkeypatch.setenv(name, f"redis://127.0.0.1:{free_port()}")
    url = f"{redis.url.replace('localhost', host)}?{query.format(authority=redis.authority)}"
    assert reached(url) == [is_reached] * 2


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("rediss://localhost?ssl_cert_reqs=maybe", "required, optional or none"),
        ("rediss://localhost?ssl_ca_certs=missing.pem", "names no file"),
        ("redis://localhost?ssl_cert_reqs=required", "rediss://"),
        ("redis://localhost?sokcet_timeout=1", "sokcet_timeout"),
        ("redis://localhost:port", "Port"),
    ],
)
def test_a_wrong_url_is_refused_with_the_cause(url, cause):
    with pytest.raises(ValueError, match=cause):
        Broker(url)
