"""Repairing what the queue loses. Any number of reconcilers can run at once."""

import logging
import threading

from dastore import launch_upkeep, removal, upkeep
from dastore.database import UNAVAILABLE, Database
from dastore.queue import Queue

_PERIOD_SECONDS = 1.0
_SWEEP_SECONDS = 2.0
log = logging.getLogger(__name__)


def wake_idle_workers(database: Database, queue: Queue) -> None:
    # A waiting ticket means that every worker is busy; no ticket may mean that one was lost.
    if (waiting := upkeep.queued_runs(database)) and queue.length() == 0:
        queue.publish(min(waiting, max(upkeep.live_workers(database), 1)))


def reconcile(database: Database, queue: Queue) -> None:
    upkeep.expire_leases(database)
    launch_upkeep.expire_leases(database)
    launch_upkeep.fail_overdue_runs(database)
    wake_idle_workers(database, queue)
    demands = launch_upkeep.demands(database)
    launch_upkeep.tell_of_missing(database, demands)
    for program, demand in demands.items():
        if demand.idle and queue.length(program) == 0:
            queue.publish(min(demand.waiting, demand.idle), program=program)
    removal.sweep(database, _SWEEP_SECONDS)


def reconcile_until(stop: threading.Event, database: Database, queue: Queue) -> None:
    reachable, tidy = True, False
    while not stop.wait(_PERIOD_SECONDS):
        if database.disk:
            database.disk.keep_reserve()
        try:
            reconcile(database, queue)
            if not tidy:
                upkeep.forget_absent_workers(database)
            reachable = tidy = True
        except UNAVAILABLE as error:
            if reachable:
                log.warning("database unavailable: %s", getattr(error, "orig", error))
            reachable = False
        except Exception:  # nothing else would bring lost runs back
            log.exception("reconciling failed")
