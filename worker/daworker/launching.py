"""Executing a claimed launch."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from pathlib import Path
from typing import NamedTuple

import sqlalchemy as sa

from dacore.errors import SpecError
from dacore.models.program import Program, all_registered, registered
from dacore.programs import folders
from dacore.programs.exchange import Unusable
from dacore.programs.launch import perform, with_logs, working_folder
from dacore.programs.processes import Keeper
from dacore.programs.requests import Outcome
from dacore.spec.base import validate
from dastore import launches, restarts
from dastore.database import UNAVAILABLE, Database
from dastore.errors import NotFound
from dastore.launches import Held
from dastore.settings import Settings
from daworker.patience import patiently

_RENEW_SECONDS = 0.5  # also how soon a cancellation is seen
_TURN_SECONDS = 2.0  # after which runs of other experiments may go on beside it
_IDLE_SECONDS = 5.0  # for which a keeper waits for the next launch
log = logging.getLogger(__name__)


def programs_here() -> dict[str, str | None]:
    """Each registered program, with what keeps this machine from launching it, if anything."""
    found: dict[str, str | None] = {}
    for name, program in all_registered().items():
        try:
            program.check_files()
            found[name] = None
        except SpecError as error:
            found[name] = str(error)
    return found


def _program_of(held: Held) -> Program:
    """This worker's own registration, which must describe the model that the run has."""
    asked = held.model
    known = registered(asked["program"])
    if known.parameters.keys() != held.launch.parameters.keys():
        raise SpecError("parameters", "has other names in the program's registration")
    timeout = min(asked["timeout"], known.timeout)
    keys = {"restarts": None, **asked, "parameters": {}, "timeout": timeout}
    return validate(Program, keys).launchable()


class Launched(NamedTuple):
    """A launch as it occupies its worker."""

    serial: int
    began: float
    memory_bytes: int = 0  # in the worker itself

    @property
    def is_overdue(self) -> bool:
        return time.monotonic() - self.began > _TURN_SECONDS

    def hand_back(self) -> None:
        """It is a worker's first occupant, and so always stays."""


class Launching:
    """`execute` waits for the program. `beat`, on another thread, renews its lease, or stops it."""

    def __init__(self, database: Database, settings: Settings) -> None:
        self.database, self.settings = database, settings
        self.lock = threading.Lock()  # guards what follows
        self.keeper: Keeper | None = None
        self.held: Held | None = None
        self.stopping: Callable[[], bool] = lambda: False
        self.touched = 0.0  # when the lease was last renewed, or the last launch ended
        folders.sweep()

    def fetch(self, name: str, target: Path) -> None:
        try:
            content = patiently(
                lambda: restarts.load(self.database, name), self.settings, self.stopping
            )
        except NotFound:
            raise Unusable("is no longer in the database; run the experiment again") from None
        target.write_bytes(content)

    def store(self, source: Path) -> str:
        held, limit = self.held, self.settings.max_restart_mb
        assert held
        if (size := source.stat().st_size / 2**20) > limit:
            raise Unusable(f"has {size:,.1f} MB, above this server's limit of {limit:g} MB")
        parts = held.serial, held.run, held.request, source.read_bytes()
        try:
            return patiently(
                lambda: restarts.add(self.database, *parts), self.settings, self.stopping
            )
        except sa.exc.IntegrityError:  # the experiment has been deleted
            raise CancelledError from None

    def _outcome(self, held: Held) -> Outcome:
        try:
            program = _program_of(held)
        except SpecError as error:
            return Outcome(problem=f"its worker has the program registered otherwise ({error})")
        try:
            with self.lock:
                if self.keeper and not self.keeper.is_alive:
                    self._close_keeper()
                keeper = self.keeper = self.keeper or Keeper()
            return perform(program, held.launch, self, keeper)
        except SpecError as error:
            return Outcome(problem=str(error))
        except (CancelledError, *UNAVAILABLE):
            raise
        except Exception as error:  # or it would be tried again for ever
            log.exception("launch raised: experiment=%s", held.experiment)
            return Outcome(problem=f"{type(error).__name__}: {str(error)[:500]}")

    def execute(self, held: Held, stopping: Callable[[], bool]) -> int:
        """Returns how many runs it has woken."""
        with self.lock:
            self.held, self.stopping, self.touched = held, stopping, time.monotonic()
        try:
            outcome = self._outcome(held)
            if outcome.problem and stopping():  # the same signal may have ended the program
                raise CancelledError
            woken = patiently(
                lambda: launches.finish(self.database, held, outcome), self.settings, stopping
            )
        except CancelledError:
            # Otherwise it is no longer ours, or its keeper was killed and its lease will expire.
            if stopping():
                launches.give_back(self.database, held)
            return 0
        finally:
            with self.lock:
                self.held, self.touched = None, time.monotonic()
        if outcome.problem and woken is not None:
            ids = f"experiment={held.experiment} member={held.launch.member}"
            log.warning("launch failed: %s problem=%r", ids, outcome.problem)
        return woken or 0

    def _close_keeper(self) -> None:
        if self.keeper:
            self.keeper.close()
            self.keeper = None

    def _stop(self, held: Held) -> None:
        with self.lock:
            if self.held is held and self.keeper:
                self.keeper.stop()

    def rest(self) -> None:
        """Before the process may end."""
        with self.lock:
            self._close_keeper()

    def beat(self) -> None:
        with self.lock:
            held, keeper, waited = self.held, self.keeper, time.monotonic() - self.touched
            if held is None:
                if keeper and (waited > _IDLE_SECONDS or not keeper.is_alive):
                    self._close_keeper()
                return
        if self.stopping():
            self._stop(held)
        elif waited >= _RENEW_SECONDS:
            self.touched = time.monotonic()
            so_far = with_logs(Outcome(), working_folder(keeper)) if keeper else Outcome()
            if not launches.renew(self.database, held, self.settings.lease_seconds, so_far):
                self._stop(held)
