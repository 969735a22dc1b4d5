"""Starting the Celery worker."""

import logging
import os
import secrets
import warnings
from typing import Any

from celery import signals
from celery.exceptions import SecurityWarning

from dastore.logs import configure_logging
from dastore.queue import FILES, celery_app, queue_name
from dastore.settings import load_settings
from daworker import tasks
from daworker.launching import programs_here

log = logging.getLogger(__name__)


def _stop(**_: Any) -> None:
    tasks.stop_file().touch()


def main(processes: int) -> None:
    settings = load_settings()
    app = celery_app(settings)
    app.conf.include = [tasks.__name__]
    os.environ[tasks.STOP_NAME] = secrets.token_hex(8)
    signals.worker_shutting_down.connect(_stop)
    warnings.simplefilter("ignore", SecurityWarning)  # about pickle, which is not accepted
    options = ["--without-gossip", "--without-mingle", "--without-heartbeat"]
    programs = programs_here()
    for name, problem in programs.items():
        if problem:
            configure_logging(settings)
            log.warning("this worker cannot launch the program %s: %s", name, problem)
    names = [name for name, problem in programs.items() if not problem]
    os.environ[tasks.PROGRAMS_NAME] = " ".join(names)
    queues = (queue_name(settings.queue, program) for program in (None, *names))
    options.append(f"--queues={','.join(queues)}")
    # Without a broker Celery's pool shares one lock, which a killed process would keep.
    is_alone = processes == 1 and (settings.broker_url or "").startswith(FILES)
    options.append("--pool=solo" if is_alone else f"--concurrency={processes}")
    try:
        app.worker_main(["--quiet", "worker", *options])
    finally:
        tasks.stop_file().unlink(missing_ok=True)
