"""One process of the pool: it claims runs and launches, and a second thread keeps their leases."""

import contextlib
import functools
import logging
import os
import secrets
import socket
import threading
import time
from collections.abc import Callable, Collection, Iterator, Sequence

from dastore import launch_upkeep, launches, leases, restarts, turns, upkeep
from dastore.database import UNAVAILABLE, Database
from dastore.estimates import StoredEstimates
from dastore.queue import Queue
from dastore.settings import Settings
from dastore.tables import CHOICE
from daworker.batch import Execution
from daworker.guests import Guests, Occupant
from daworker.launching import Launched, Launching
from daworker.reconciler import wake_idle_workers
from daworker.warming import load_when_compiled

_BEAT_SECONDS = 0.25
_MOST_LEAKED = 2**27  # bytes
log = logging.getLogger(__name__)


class Slot:
    def __init__(
        self, settings: Settings, stopping: Callable[[], bool], programs: Sequence[str] = ()
    ) -> None:
        self.settings, self.stopping, self.database = settings, stopping, Database(settings)
        pool = os.environ.get(upkeep.POOL, "")
        self.name = f"{socket.gethostname()}:{os.getpid()}:{secrets.token_hex(2)}{pool}"
        self.estimates = StoredEstimates(self.database)
        self.occupants: list[Occupant] = []
        self.is_stopping = stopping  # also by a signal, while it works
        self.guests = Guests(self.database, settings, self.occupants.copy, self._execute_runs)
        self.leaked = 0  # bytes at most, as interrupted kernels cannot free their arrays
        self.programs = programs
        self.launching = Launching(self.database, settings) if programs else None
        threading.Thread(target=self._beat, daemon=True).start()
        if settings.warm_kernels:
            threading.Thread(target=load_when_compiled, daemon=True).start()

    @functools.cached_property
    def queue(self) -> Queue:
        return Queue(self.settings)

    def drain(self, signalled: Callable[[], bool]) -> None:
        def stopping() -> bool:
            return self.stopping() or signalled()

        self.is_stopping = stopping
        try:
            while not stopping() and self._work_once():
                self.guests.outlast()
                if self.leaked > _MOST_LEAKED:
                    self._leave("to free the memory of interrupted runs")
        except UNAVAILABLE as error:  # leases expire, and the reconciler sends new tickets
            log.warning("database unavailable: %s", getattr(error, "orig", error))
        finally:
            self.guests.outlast()
            if self.launching and stopping():
                self.launching.rest()

    def _leave(self, why: str) -> None:
        log.info("this process ends %s, and the pool starts another", why)
        os._exit(0)

    @contextlib.contextmanager
    def _occupied_by(self, occupant: Occupant) -> Iterator[None]:
        self.occupants.append(occupant)
        try:
            yield
        finally:
            self.occupants.remove(occupant)

    def _work_once(self) -> bool:
        """False if there is nothing that it could do."""
        if not self.programs:
            return self._execute_runs()
        if (turn := turns.next_turn(self.database, self.programs)) is None:
            return False
        if turn.is_launch:
            self._execute_launch(turn.serial)
            return True
        return self._execute_runs() or not self.database.is_full()

    def _execute_launch(self, serial: int) -> None:
        assert self.launching
        held = launches.claim(
            self.database,
            serial,
            self.name,
            self.programs,
            lease_seconds=self.settings.lease_seconds,
            run_seconds=self.settings.max_run_seconds,
        )
        if held is None:
            return
        with self._occupied_by(Launched(serial, time.monotonic())):
            woken = self.launching.execute(held, self.is_stopping)
        if woken > 1:  # it takes one of them itself
            wake_idle_workers(self.database, self.queue)

    def _execute_runs(self, avoid: Collection[int] = ()) -> bool:
        if self.is_stopping():
            return False
        claim = leases.claim(self.database, self.name, self.settings.lease_seconds, avoid)
        if claim is None:
            return False
        execution = Execution(
            claim, self.database, self.settings, self.estimates, self.is_stopping, self.programs
        )
        with self._occupied_by(execution):
            execution.execute()
        self.leaked += execution.leaked
        if any(lease.role == CHOICE for lease in claim.leases):  # which queues runs
            wake_idle_workers(self.database, self.queue)
        if execution.waits:
            self._announce_launches(claim.experiment)
        if any(wait.files_in_use for wait in execution.waits):
            restarts.reclaim_space(self.database)
        return True

    def _announce_launches(self, experiment: str) -> None:
        for program, demand in launch_upkeep.demands(self.database).items():
            tickets = min(demand.waiting, demand.idle) - (program in self.programs)
            self.queue.publish(tickets, experiment, program)

    def _beat_executions(self) -> None:
        present = self.occupants.copy()
        executions = [one for one in present if isinstance(one, Execution)]
        for execution in executions:
            execution.beat(self.guests.avoided())
        if present and sum(execution.is_stuck for execution in executions) == len(present):
            self._leave("to stop a compiler or plug-in that cannot be interrupted")
        if not self.is_stopping():
            self.guests.beat()

    def _beat(self) -> None:
        reported = -upkeep.PRESENCE_SECONDS
        while True:
            try:
                self._beat_executions()
                if self.launching:
                    self.launching.beat()
                if time.monotonic() - reported >= upkeep.PRESENCE_SECONDS:
                    upkeep.report_presence(self.database, self.name, self.programs)
                    reported = time.monotonic()
            except UNAVAILABLE as error:
                log.debug("database unavailable: %s", error)
            except Exception:  # without this thread every lease would expire
                log.exception("the heartbeat failed")
            time.sleep(_BEAT_SECONDS)
