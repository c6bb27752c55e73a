"""What the API and the Celery workers agree on. Redis carries only hints, so nothing waits for it or retries."""

from celery import Celery
from redis import Redis
from redis.backoff import NoBackoff
from redis.retry import Retry

TASK = "simtell.run_job"
DONE_CHANNEL = "simtell.done"

_TIMEOUT_SECONDS = 2


def celery_app(broker_url: str) -> Celery:
    app = Celery("simtell", broker=broker_url, set_as_current=False)
    app.conf.update(
        task_default_queue="simtell",
        task_ignore_result=True,
        task_acks_late=True,
        task_publish_retry=False,
        worker_prefetch_multiplier=1,
        worker_hijack_root_logger=False,
        worker_enable_remote_control=False,
        # A job outlives the broker's connection: its lease is in the database.
        worker_cancel_long_running_tasks_on_connection_loss=False,
        worker_enable_prefetch_count_reduction=False,
        worker_proc_alive_timeout=60,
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


def redis_client(broker_url: str) -> Redis:
    return Redis.from_url(
        broker_url,
        socket_connect_timeout=_TIMEOUT_SECONDS,
        socket_timeout=_TIMEOUT_SECONDS,
        retry=Retry(NoBackoff(), 0),
        decode_responses=True,
    )
