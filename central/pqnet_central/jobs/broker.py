"""Celery on Redis, used only to hand out work. Anything lost there is still due in PostgreSQL."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any
from urllib.parse import urlsplit

from celery import Celery
from kombu.exceptions import KombuError
from redis import RedisError

from pqnet_central.jobs.broker_url import with_tls_checks
from pqnet_central.jobs.protocol import Job
from pqnet_central.store.work import Work
from pqnet_schema.errors import ServiceError

TASK = "pqnet.run"
_TIMEOUT = 10
_CLEAN_UP_SECONDS = 30
_LEAST_MESSAGES = 4  # so that several workers share a short backlog


def queue_name(job: Job) -> str:
    """A queue for each job, so that a backlog of one does not hold up the others."""
    return f"pqnet.{job.name}"


def celery_app(broker_url: str) -> Celery:
    app = Celery("pqnet", broker=with_tls_checks(broker_url), set_as_current=False)
    # Messages are acknowledged on receipt, Celery's default. The scheduler hands out a killed worker's item
    # again within one period, where redelivery by Redis would take its visibility timeout.
    app.conf.update(
        accept_content=["json"],
        broker_connection_max_retries=None,
        broker_connection_retry_on_startup=True,
        broker_transport_options={"socket_timeout": _TIMEOUT, "socket_connect_timeout": _TIMEOUT},
        task_ignore_result=True,
        task_publish_retry=False,
        worker_enable_remote_control=False,
        worker_hijack_root_logger=False,
    )
    return app


class Queues:
    def __init__(self, app: Celery, connection: Any) -> None:
        self._app = app
        self._channel = connection.default_channel
        self._producer = app.amqp.Producer(connection)

    def waiting(self, job: Job) -> int:
        return int(self._channel.queue_declare(queue_name(job)).message_count)

    def send(self, job: Job, items: Sequence[Work]) -> None:
        seconds = job.time_limit.total_seconds()
        size = min(job.most_per_message, len(items) // _LEAST_MESSAGES) or 1
        for first in range(0, len(items), size):
            self._app.send_task(
                TASK,
                (job.name, [(work.monday.isoformat(), work.point) for work in items[first : first + size]]),
                queue=queue_name(job),
                producer=self._producer,
                ignore_result=True,
                soft_time_limit=seconds,
                time_limit=seconds + _CLEAN_UP_SECONDS,
            )


@contextmanager
def open_queues(broker_url: str) -> Iterator[Queues]:
    with celery_app(broker_url) as app:
        try:
            with app.connection_for_write() as connection:
                connection.ensure_connection(max_retries=0)
                yield Queues(app, connection)
        except (KombuError, RedisError) as error:
            parts = urlsplit(broker_url)
            where = parts.netloc.rpartition("@")[2] or parts.path
            raise ServiceError(f"cannot reach the broker at {where}: {error}") from None
