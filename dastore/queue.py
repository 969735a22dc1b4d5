"""Publishing to Celery. A message is only a ticket to look for work: the database decides which."""

import logging
import os
import socket
import ssl
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, urlencode, urlsplit

import redis
from celery import Celery
from kombu.exceptions import KombuError

from dastore.errors import SetupError
from dastore.settings import Settings

TASK = "dalab.work"
FILES = "filesystem://"  # followed by a folder, which stands in for a broker on one machine
_KEEPALIVE = {"TCP_KEEPIDLE": 4, "TCP_KEEPINTVL": 2, "TCP_KEEPCNT": 3, "TCP_USER_TIMEOUT": 10_000}
_MOST_TICKETS = 256
_BROKER_ERRORS = KombuError, redis.RedisError, OSError
log = logging.getLogger(__name__)


def _tls(url: str, settings: Settings) -> dict[str, Any]:
    """kombu would accept any certificate. Only a URL that says so may still have that."""
    given: dict[str, Any] = dict(parse_qsl(urlsplit(url).query))
    if settings.broker_ca:
        given["ssl_ca_certs"] = str(settings.broker_ca)
    if (authority := given.get("ssl_ca_certs")) and not Path(authority).is_file():
        raise SetupError(f"the broker's authority {authority} is no file; check DALAB_BROKER_CA")
    is_checked = given.get("ssl_cert_reqs", "").lower().removeprefix("cert_") != "none"
    by_name = is_checked and given.get("ssl_check_hostname", "").lower() not in ("false", "0")
    return {key: value for key, value in given.items() if key.startswith("ssl_")} | {
        "ssl_cert_reqs": ssl.CERT_REQUIRED if is_checked else ssl.CERT_NONE,
        "ssl_check_hostname": by_name,
    }


def _without_tls_keys(url: str) -> str:
    base, _, query = url.partition("?")
    others = urlencode([pair for pair in parse_qsl(query) if not pair[0].startswith("ssl_")])
    return f"{base}?{others}" if others else base


def celery_app(settings: Settings) -> Celery:
    """The settings matter: others duplicate long tasks, or stall when the broker restarts."""
    url = settings.broker_url or ""
    if not url.startswith(("redis://", "rediss://", "redis+socket://", FILES)):
        raise SetupError("set DALAB_BROKER_URL to a Redis URL, such as redis://localhost:6379/0")
    for name in [name for name in os.environ if name.startswith("CELERY_")]:
        del os.environ[name]  # another program's, which would override what follows
    app = Celery("dalab", broker=url, set_as_current=False)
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
            "socket_keepalive": True,
            "socket_keepalive_options": {
                getattr(socket, name): value
                for name, value in _KEEPALIVE.items()
                if hasattr(socket, name)
            },
        },
        worker_pool_start_method=settings.start_method,
    )
    if url.startswith("rediss://"):
        app.conf.update(broker_url=_without_tls_keys(url), broker_use_ssl=_tls(url, settings))
    elif settings.broker_ca:
        raise SetupError("DALAB_BROKER_CA has no effect without TLS; begin the URL with rediss://")
    if url.startswith(FILES):
        folder = url.removeprefix(FILES)
        places = dict.fromkeys(("data_folder_in", "data_folder_out", "control_folder"), folder)
        app.conf.update(
            broker_url=f"{FILES}localhost",  # without a name, kombu warns at every start
            broker_transport="dastore.ticket_files:Transport",
            broker_transport_options={**places, "polling_interval": 0.1, "max_retries": 0},
            worker_disable_prefetch=False,
        )
    return app


def queue_name(queue: str, program: str | None) -> str:
    """Each program has its own, so that its tickets reach only the workers that have it."""
    return f"{queue}-program-{program.encode().hex()}" if program else queue


class Queue:
    def __init__(self, settings: Settings) -> None:
        self.app, self.name = celery_app(settings), settings.queue
        self.url, self._has_warned = settings.broker_url or "", False

    def publish(
        self, tickets: int, experiment: str | None = None, program: str | None = None
    ) -> None:
        """Never fails, as the reconciler makes up for lost tickets."""
        try:
            for _ in range(min(tickets, _MOST_TICKETS)):
                self.app.send_task(
                    TASK,
                    [experiment],
                    queue=queue_name(self.name, program),
                    priority=0,
                    retry=False,
                )
        except _BROKER_ERRORS as error:
            log.warning("broker unreachable, work will wait: experiment=%s %s", experiment, error)

    def length(self, program: str | None = None) -> int | None:
        """The tickets that wait, or None if the broker does not answer."""
        name = queue_name(self.name, program)
        try:
            if self.url.startswith(FILES):
                folder = Path(self.url.removeprefix(FILES))
                return sum(path.name.endswith(f".{name}.msg") for path in folder.iterdir())
            with self.app.connection_for_write() as connection:
                return int(connection.default_channel.client.llen(name))
        except _BROKER_ERRORS as error:
            if "CERTIFICATE_VERIFY_FAILED" in str(error) and not self._has_warned:
                self._has_warned = True
                remedy = (
                    "name its authority in DALAB_BROKER_CA, and use the certificate's host name"
                )
                log.error("the broker's certificate is not trusted; %s: %s", remedy, error)
            return None
