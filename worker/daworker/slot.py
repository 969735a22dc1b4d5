"""One process of the pool: it claims batches, while a second thread keeps their leases."""

import functools
import logging
import os
import secrets
import socket
import threading
import time
from collections.abc import Callable

from dastore import leases, upkeep
from dastore.database import UNAVAILABLE, Database
from dastore.estimates import StoredEstimates
from dastore.queue import Queue
from dastore.settings import Settings
from dastore.tables import CHOICE
from daworker.batch import Execution
from daworker.reconciler import wake_idle_workers
from daworker.warming import load_when_compiled

_BEAT_SECONDS = 0.25
log = logging.getLogger(__name__)


class Slot:
    def __init__(self, settings: Settings, stopping: Callable[[], bool]) -> None:
        self.settings, self.stopping, self.database = settings, stopping, Database(settings)
        pool = os.environ.get(upkeep.POOL, "")
        self.name = f"{socket.gethostname()}:{os.getpid()}:{secrets.token_hex(2)}{pool}"
        self.estimates = StoredEstimates(self.database)
        self.execution: Execution | None = None
        threading.Thread(target=self._beat, daemon=True).start()
        if settings.warm_kernels:
            threading.Thread(target=load_when_compiled, daemon=True).start()

    @functools.cached_property
    def queue(self) -> Queue:
        return Queue(self.settings)

    def drain(self, signalled: Callable[[], bool]) -> None:
        def stopping() -> bool:
            return self.stopping() or signalled()

        try:
            while not stopping():
                claim = leases.claim(self.database, self.name, self.settings.lease_seconds)
                if claim is None:
                    return
                self.execution = Execution(
                    claim, self.database, self.settings, self.estimates, stopping
                )
                self.execution.execute()
                if any(lease.role == CHOICE for lease in claim.leases):  # which queues runs
                    wake_idle_workers(self.database, self.queue)
        except UNAVAILABLE as error:  # leases expire, and the reconciler sends new tickets
            log.warning("database unavailable: %s", getattr(error, "orig", error))
        finally:
            self.execution = None

    def _beat(self) -> None:
        reported = -upkeep.PRESENCE_SECONDS
        while True:
            try:
                if batch := self.execution:
                    batch.beat()
                if time.monotonic() - reported >= upkeep.PRESENCE_SECONDS:
                    upkeep.report_presence(self.database, self.name)
                    reported = time.monotonic()
            except UNAVAILABLE as error:
                log.debug("database unavailable: %s", error)
            except Exception:  # without this thread every lease would expire
                log.exception("the heartbeat failed")
            time.sleep(_BEAT_SECONDS)
