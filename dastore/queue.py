"""Publishing to Celery. A message is only a ticket to look for work: the database decides which."""

import logging

import redis
from celery import Celery
from kombu.exceptions import KombuError

from dastore.errors import SetupError
from dastore.settings import Settings

TASK = "dalab.work"
_MOST_TICKETS = 256
_BROKER_ERRORS = KombuError, redis.RedisError, OSError
log = logging.getLogger(__name__)


def celery_app(settings: Settings) -> Celery:
    """The settings matter: others duplicate long tasks, or stall when the broker restarts."""
    if not (settings.broker_url or "").startswith(("redis://", "rediss://", "redis+socket://")):
        raise SetupError("set DALAB_BROKER_URL to a Redis URL, such as redis://localhost:6379/0")
    app = Celery("dalab", broker=settings.broker_url, set_as_current=False)
    app.conf.update(
        task_default_queue=settings.queue,
        accept_content=["json"],
        task_ignore_result=True,
        task_acks_late=False,
        task_publish_retry=False,
        worker_disable_prefetch=True,
        worker_prefetch_multiplier=16,
        worker_enable_remote_control=False,
        worker_enable_prefetch_count_reduction=False,
        worker_proc_alive_timeout=60,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_connection_timeout=1,
        broker_transport_options={
            "max_retries": 0,
            "socket_timeout": 5,
            "socket_connect_timeout": 2,
        },
    )
    return app


class Queue:
    def __init__(self, settings: Settings) -> None:
        self.app, self.name = celery_app(settings), settings.queue

    def publish(self, tickets: int, experiment: str | None = None) -> None:
        """Never fails, as the reconciler makes up for lost tickets."""
        try:
            for _ in range(min(tickets, _MOST_TICKETS)):
                self.app.send_task(TASK, [experiment], priority=0, retry=False)
        except _BROKER_ERRORS as error:
            log.warning("broker unreachable, work will wait: experiment=%s %s", experiment, error)

    def length(self) -> int | None:
        """The tickets that wait, or None if the broker does not answer."""
        try:
            with self.app.connection_for_write() as connection:
                return int(connection.default_channel.client.llen(self.name))
        except _BROKER_ERRORS:
            return None
