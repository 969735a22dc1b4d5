"""Executing a batch of claimed runs."""

import contextlib
import logging
import socket
import threading
import time
import warnings
from collections.abc import Callable, Collection
from concurrent.futures import CancelledError
from typing import TypeVar

from dacore.driver.memory import Estimates
from dacore.driver.run import Run
from dacore.errors import LaunchFailed, SpecError
from dacore.experiment.context import LOCAL, Context
from dacore.experiment.footprint import memory_bytes
from dacore.experiment.launches import launches_of
from dacore.experiment.search import FIRST_TRUTH
from dacore.experiment.spec import Spec, parse_spec
from dacore.methods.assimilator import Sampler
from dacore.models.propagator import Pending
from dacore.output.fields import Chunk
from dacore.output.packing import join, pack, unpack
from dacore.programs.requests import Launcher
from dacore.spec.limits import Limits
from dacore.spec.merging import Document
from dacore.study.optimiser import best, next_trials
from dacore.study.stored import whole_documents
from dacore.version import code_version
from dacore.waits import interruptible
from dastore import leases, runs, turns, upkeep, waypoints
from dastore.database import UNAVAILABLE, Database
from dastore.datasets import Opener
from dastore.errors import DiskFull, NotFound
from dastore.leases import Claim, Ending, Lease
from dastore.overviews import KEPT_FROM, overview
from dastore.requests import StoredLauncher, Wait
from dastore.runs import run_id
from dastore.searches import Choice
from dastore.settings import Settings
from dastore.tables import CHOICE, TRIAL
from daworker.patience import patiently
from daworker.progress import Progress

_RENEW_SECONDS = 0.5  # also how soon a cancellation is seen
_OVERDUE_SECONDS = 1.0  # then the runs that wait in the batch go back to the queue
_INTERRUPT_SECONDS = 0.5  # for which an unwanted run may go on, to the end of its block
_LAST_CHANCE_SECONDS = 1.0  # in which a run can save a checkpoint, once its worker must stop
_STUCK_SECONDS = 2.0
_TURN_SECONDS = 2.0  # that a run computes before it gives way to another experiment
_CHUNK_BYTES = 2**22
T = TypeVar("T")
log = logging.getLogger(__name__)


def _packed(chunks: list[Chunk]) -> bytes | None:
    return pack(arrays) if (arrays := join(chunks)) else None


class Execution:
    """`execute` computes. `beat`, on another thread, renews leases and decides when to give up."""

    def __init__(
        self,
        claim: Claim,
        database: Database,
        settings: Settings,
        estimates: Estimates,
        stopping: Callable[[], bool],
        programs: Collection[str] = (),
    ) -> None:
        """`programs` are those that its worker could launch instead."""
        self.programs, self.waits = programs, list[Wait]()
        self.claim, self.database, self.settings = claim, database, settings
        self.estimates, self.stopping = estimates, stopping
        self.specs: dict[tuple[int, int | None], Spec] = {}  # by point and trial
        self.lock = threading.Lock()  # guards what follows
        self.waiting, self.ended = list(claim.leases), list[Ending]()
        self.current: Lease | None = None
        self.progress, self.is_waited_for = Progress(), False
        self.leaked, self.is_stuck = 0, False
        self.sampler: Sampler | None = None  # of the current run
        self.first_saves = 0  # of the experiment's first run
        self.began = self.renewed = self.clock_start = self.could_pause_at = time.monotonic()
        self.unwanted_since: float | None = None  # when the current run was first found to be so

    @property
    def serial(self) -> int:
        return self.claim.serial

    @property
    def memory_bytes(self) -> int:
        return memory_bytes(spec) if (spec := self.progress.spec) else 0

    @property
    def is_overdue(self) -> bool:
        return time.monotonic() - self.could_pause_at > _TURN_SECONDS

    def hand_back(self) -> None:
        """What the current run has done since its last checkpoint is lost."""
        if lease := self.current:
            self._give_up(Ending(lease))

    def execute(self) -> None:
        while True:
            with self.lock:
                if not self.waiting or self.stopping():
                    break
                lease = self.current = self.waiting.pop(0)
                self.progress, self.unwanted_since = Progress(), None
                self.clock_start = self.could_pause_at = time.monotonic()
            ending = self._attempt(lease)
            with self.lock:
                self.ended += [ending] if self.current else []
                self.current = self.unwanted_since = self.sampler = None
        try:
            self._patiently(self._settle)
        except DiskFull:  # which is no crash of these runs
            with self.lock:
                self.ended = [Ending(ending.lease) for ending in self.ended]
            self._settle()
        if self.first_saves >= KEPT_FROM and not (self.is_waited_for or self.stopping()):
            with contextlib.suppress(NotFound):  # it is the run whose page is about to be opened
                overview(self.database, runs.get(self.database, run_id(self.claim.experiment, 0)))

    def _interrupt_if_given_up(self) -> None:
        since = self.unwanted_since
        if self.current is None and since and time.monotonic() - since > _INTERRUPT_SECONDS:
            self.leaked += self.memory_bytes
            raise CancelledError

    def _attempt(self, lease: Lease) -> Ending:
        try:
            with interruptible(self._interrupt_if_given_up):
                return self._choose(lease) if lease.role == CHOICE else self._compute(lease)
        except SpecError as error:
            return Ending(lease, error=str(error))
        except (CancelledError, *UNAVAILABLE):
            return Ending(lease)
        except Exception as error:  # one run's failure must not take the batch with it
            log.exception("run raised: %s", self._ids(lease))
            notes = " ".join(getattr(error, "__notes__", ()))
            text = f"{type(error).__name__}: {str(error)[:500]}" + f". {notes[:500]}" * bool(notes)
            return Ending(lease, error=text.replace("\0", ""))

    def _parsed(self, document: Document, limits: Limits = LOCAL.limits) -> Spec:
        opener = Opener(self.database, even_deleted=True)
        return parse_spec(document, Context(limits, opener.source, is_stored=True))

    def _spec(self, lease: Lease) -> Spec:
        if (key := (lease.point, lease.trial)) not in self.specs:
            if lease.trial is None:
                self.specs[key] = self._parsed(self.claim.specs[lease.point])
            else:  # of which only the ends of the ranges have met the limits
                search, _, asked = self.claim.searches[lease.point]
                document = search.trial_document(asked[lease.trial])
                self.specs[key] = self._parsed(document, self.settings.limits)
        return self.specs[key]

    def _choose(self, lease: Lease) -> Ending:
        search, trials, _ = self.claim.searches[lease.point]
        if asked := next_trials(search, trials):
            return Ending(lease, choice=Choice(trials, asked))
        tuned = best(search, trials).values
        (spec,) = whole_documents(
            [self._parsed(search.tuned_document(tuned), self.settings.limits)]
        )
        return Ending(lease, choice=Choice(trials, [], tuned, spec))

    def _compute(self, lease: Lease) -> Ending:
        """A run that needs launches gives up its worker, and is made again when they have ended."""
        claim, spec, started = self.claim, self._spec(lease), time.monotonic()
        self.progress.spec = spec
        launcher = StoredLauncher(
            self.database, claim.serial, claim.experiment, lease.number, claim.is_study
        )
        run, unsaved = None, list[Chunk]()
        try:
            run = self._restored(lease, spec, launcher)
            return self._advance(lease, run, unsaved, started)
        except Pending:
            checkpoint = pack(run.checkpoint()) if run else None
            self.waits.append(launcher.wait(checkpoint, launches_of(spec).counted))
            return Ending(lease, output=_packed(unsaved), wait=self.waits[-1])
        except LaunchFailed as error:
            return Ending(lease, error=str(error), failed_request=launcher.latest)

    def _restored(self, lease: Lease, spec: Spec, launcher: Launcher) -> Run:
        repeat = lease.repeat + FIRST_TRUTH * (lease.role == TRIAL)
        run = Run(spec, repeat, estimates=self.estimates, is_watched=False, launcher=launcher)
        where = self.database, self.claim.serial, lease, code_version()
        if lease.attempt > 1 and (saved := leases.resume(*where)):
            run.restore(unpack(saved))
            self.clock_start -= 0 if run.launching else run.seconds  # theirs has its own limit
            level = logging.DEBUG if run.launching else logging.INFO
            log.log(level, "resumed after cycle %d: %s", run.done, self._ids(lease))
        return run

    def _advance(self, lease: Lease, run: Run, unsaved: list[Chunk], started: float) -> Ending:
        """`unsaved` holds the output since the last checkpoint."""
        database, serial, code = self.database, self.claim.serial, code_version()
        size, saved_at, self.sampler = 0, time.monotonic(), run.assimilator.sampler
        # A run that is slow to resume gets a longer turn.
        turn_ends = saved_at + _TURN_SECONDS + 3 * (saved_at - started) * (lease.attempt > 1)

        def save() -> bool:
            waypoint = None if lease.role else waypoints.of_run(run, self.claim.runs)
            parts = pack(run.checkpoint()), _packed(unsaved), waypoint
            return self._patiently(lambda: leases.save(database, serial, lease, code, *parts))

        self.progress.of_cycles = run.progress
        for chunk in run.blocks():
            unsaved.append(chunk)
            size += sum(array.nbytes for array in chunk.values())
            self.progress.of_cycles, self.unwanted_since = run.progress, None
            self.could_pause_at = time.monotonic()
            if self.current is None:
                return Ending(lease)
            # The first ones come sooner, as a page draws its curves from them.
            pause = min(self.settings.checkpoint_seconds, max(saved_at - started, 1.0))
            due = time.monotonic() - saved_at > pause
            leaves = self.stopping() or (self.is_waited_for and time.monotonic() > turn_ends)
            if not run.finished and (due or size > _CHUNK_BYTES or leaves):
                if not save() or leaves:
                    log.info("gave way after cycle %d: %s", run.done, self._ids(lease))
                    return Ending(lease)
                self.first_saves += lease.number == 0
                unsaved.clear()
                size, saved_at = 0, time.monotonic()
        summary, last = run.conclude()
        state = None if lease.role else run.saved_state()
        ending = Ending(lease, summary, _packed([*unsaved, last]))
        return (
            ending._replace(state=state.packed(), state_files=[*state.files]) if state else ending
        )

    def _patiently(self, write: Callable[[], T]) -> T:
        return patiently(write, self.settings, self.stopping)

    def _settle(self) -> None:
        """Report the runs that have ended, and give back those that have not begun."""
        with self.lock:
            self.ended += map(Ending, self.waiting)
            self.waiting = []
            counted = (
                leases.settle(self.database, self.claim.serial, self.ended) if self.ended else []
            )
            self.ended = []
        for lease, summary, _, error, *_ in counted:
            if error:
                log.warning("failed: %s error=%r", self._ids(lease), error)
            elif summary:
                log.info("succeeded: %s seconds=%.3f", self._ids(lease), summary["compute_seconds"])

    def _ids(self, lease: Lease) -> str:
        run = run_id(self.claim.experiment, lease.number)
        return f"experiment={self.claim.experiment} run={run} attempt={lease.attempt}"

    def beat(self, beside: Collection[int] = ()) -> None:
        """It gives no way to the experiments that are `beside` it in its worker."""
        clock, limit = time.monotonic(), self.settings.max_run_seconds
        with self.lock:
            lease, clock_start = self.current, self.clock_start
            open_leases = [*self.waiting, *(e.lease for e in self.ended), *filter(None, [lease])]
        if open_leases and clock - self.renewed >= _RENEW_SECONDS:
            self.renewed, progress = clock, {lease: self.progress.share} if lease else {}
            seconds = self.settings.lease_seconds
            held = leases.renew(
                self.database,
                self.claim.serial,
                open_leases,
                seconds,
                progress,
                self.progress.activity,
            )
            if lease and lease not in held:
                self._give_up(Ending(lease))
            self.is_waited_for = turns.is_waited_for(
                self.database, self.claim.serial, self.programs, beside
            )
            if sampler := self.sampler:  # its chains borrow the cores of idle workers
                sampler.use_threads(1 + upkeep.idle_workers(self.database, socket.gethostname()))
        if lease and clock - clock_start > limit:
            problem = f"it passed this server's limit of {limit:g} s a run; use fewer cycles"
            self._give_up(Ending(lease, error=problem))
        if self.stopping() and lease:
            self.unwanted_since = self.unwanted_since or clock
        unwanted_for = clock - (self.unwanted_since or clock)
        if lease and unwanted_for > _LAST_CHANCE_SECONDS:
            self._give_up(Ending(lease))
        if unwanted_for > _LAST_CHANCE_SECONDS or clock - self.began > _OVERDUE_SECONDS:
            with contextlib.suppress(DiskFull):  # `execute` waits for room
                self._settle()
        self.is_stuck = unwanted_for > _STUCK_SECONDS and self.unwanted_since is not None

    def _give_up(self, ending: Ending) -> None:
        with self.lock:
            if self.current == ending.lease:
                self.ended += [ending, *map(Ending, self.waiting)]
                self.current, self.waiting = None, []
                self.unwanted_since = self.unwanted_since or time.monotonic()


def __getattr__(name: str) -> type[Execution]:
    if name != "Batch":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    warnings.warn(
        f"{__name__}.Batch is deprecated; use {__name__}.Execution", DeprecationWarning, 2
    )
    return Execution
