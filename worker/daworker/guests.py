"""Giving way in work that has no checkpoint inside it, such as a spin-up, a window or a launch.

That work goes on, and the worker runs what waits on another thread beside it.
"""

import logging
import threading
from collections.abc import Callable, Collection, Sequence
from typing import Protocol

from dastore import turns
from dastore.database import UNAVAILABLE, Database
from dastore.settings import Settings

_MOST_STAYING = 3  # one more may come, but is sent back if it cannot pause either
log = logging.getLogger(__name__)


class Occupant(Protocol):
    @property
    def serial(self) -> int: ...

    @property
    def memory_bytes(self) -> int: ...

    @property
    def is_overdue(self) -> bool:
        """Whether its turn has passed without a place to pause."""

    def hand_back(self) -> None: ...


class Guests:
    """`occupants` lists a worker's work, oldest first. `execute` claims and runs more, but none of
    the experiments that it is given, and says whether there was any."""

    def __init__(
        self,
        database: Database,
        settings: Settings,
        occupants: Callable[[], Sequence[Occupant]],
        execute: Callable[[Collection[int]], bool],
    ) -> None:
        self.database, self.most_bytes = database, settings.limits.memory_bytes
        self.occupants, self.execute = occupants, execute
        self.threads: list[threading.Thread] = []
        self.sent_back: set[int] = set()
        self.has_host = True  # false once the worker's own work has ended before its guests'

    def avoided(self) -> set[int]:
        return self.sent_back | {one.serial for one in self.occupants()}

    def _is_wanted(self) -> bool:
        present = self.occupants()
        if not (present and all(one.is_overdue for one in present)):
            return False
        avoid = self.avoided()
        if not any(turns.is_waited_for(self.database, one.serial, avoid=avoid) for one in present):
            return False
        is_crowded = sum(one.memory_bytes for one in present) > self.most_bytes
        if len(present) > _MOST_STAYING or (is_crowded and len(present) > 1):
            self.sent_back.add(present[-1].serial)
            present[-1].hand_back()
            return False
        return True

    def _serve(self) -> None:
        try:
            while self.execute(self.avoided()) and self._is_wanted():
                pass
        except UNAVAILABLE as error:
            log.warning("database unavailable: %s", getattr(error, "orig", error))

    def beat(self) -> None:
        self.threads = [thread for thread in self.threads if thread.is_alive()]
        # A thread that is between two claims will take the next itself.
        if len(self.threads) + self.has_host <= len(self.occupants()) and self._is_wanted():
            (thread := threading.Thread(target=self._serve, daemon=True)).start()
            self.threads = [*self.threads, thread]

    def outlast(self) -> None:
        """The worker takes nothing new while a guest is still there."""
        self.has_host = False
        while alive := [thread for thread in self.threads if thread.is_alive()]:
            alive[0].join()
        self.has_host = True
        self.sent_back.clear()
