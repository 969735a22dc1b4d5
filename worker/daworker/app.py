"""The Celery application: one task, which works until the database has nothing queued."""

import multiprocessing
import os
import signal
import warnings
from typing import Any

from celery import signals
from celery.exceptions import SecurityWarning

from dastore.logs import configure_logging
from dastore.queue import TASK, celery_app
from dastore.settings import load_settings
from daworker.slot import Slot


def main(processes: int) -> None:
    settings = load_settings()
    app = celery_app(settings)
    stopping = multiprocessing.RawValue("b", 0)  # shared with the pool's processes
    slots: list[Slot] = []

    def stop(*_: Any, **__: Any) -> None:
        stopping.value = 1

    def open_slot(**_: Any) -> None:
        slots.append(Slot(settings, lambda: bool(stopping.value)))

    def use_own_logging(**_: Any) -> None:
        configure_logging(settings)

    def work(experiment: str | None) -> None:
        # A service manager may signal every process, and not only the pool's parent.
        signalled: list[int] = []
        usual = signal.signal(signal.SIGTERM, lambda number, _: signalled.append(number))
        try:
            slots[0].drain(lambda: bool(signalled))
        finally:
            signal.signal(signal.SIGTERM, usual)
        if signalled:
            os._exit(0)

    app.task(name=TASK)(work)
    signals.setup_logging.connect(use_own_logging)
    signals.worker_process_init.connect(open_slot)
    signals.worker_shutting_down.connect(stop)
    warnings.simplefilter("ignore", SecurityWarning)  # about pickle, which is not accepted
    options = ["--without-gossip", "--without-mingle", "--without-heartbeat"]
    app.worker_main(["--quiet", "worker", f"--concurrency={processes}", *options])
