"""The one task, which works until the database has nothing queued.

A process of the pool finds all that it needs here, whether it was forked or spawned.
"""

import functools
import os
import signal
import tempfile
from pathlib import Path
from typing import Any

from celery import shared_task, signals

from dastore.logs import configure_logging
from dastore.queue import TASK
from dastore.settings import load_settings
from daworker.slot import Slot

STOP_NAME = "DALAB_STOP_NAME"
PROGRAMS_NAME = "DALAB_POOL_PROGRAMS"  # the names of those that it can launch


def stop_file() -> Path:
    """Its existence tells the pool to stop. A signal would wait for a kernel to end."""
    return Path(tempfile.gettempdir(), f"dalab-stop-{os.environ[STOP_NAME]}")


@functools.cache
def _slot() -> Slot:
    return Slot(load_settings(), stop_file().exists, os.environ.get(PROGRAMS_NAME, "").split())


def _work(experiment: str | None) -> None:
    # A service manager may signal every process, and not only the pool's parent.
    signalled: list[int] = []
    usual = signal.signal(signal.SIGTERM, lambda number, _: signalled.append(number))
    try:
        _slot().drain(lambda: bool(signalled))
    finally:
        signal.signal(signal.SIGTERM, usual)
    if signalled:
        os._exit(0)


def _open_slot(**_: Any) -> None:
    _slot()


def _use_own_logging(**_: Any) -> None:
    configure_logging(load_settings())


work = shared_task(name=TASK)(_work)
signals.setup_logging.connect(_use_own_logging)
signals.worker_process_init.connect(_open_slot)
