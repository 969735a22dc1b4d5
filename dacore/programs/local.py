"""Launching on this machine: a number at once, shared by all the runs of a study."""

import secrets
import shutil
import threading
import weakref
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from pathlib import Path

from dacore.errors import SpecError, within
from dacore.models.program import Program
from dacore.programs import folders
from dacore.programs.launch import perform, working_folder
from dacore.programs.processes import Keeper
from dacore.programs.requests import Launch, Outcome, Request, failure_text
from dacore.waits import as_they_end, log

# watch(request, launch, status, outcome): it is waiting, running, done or failed.
# While it runs, the outcome has only its working folder.
Watch = Callable[[Request, Launch, str, Outcome], None]


def _close(keepers: list[Keeper], pool: ThreadPoolExecutor | None = None) -> None:
    for keeper in keepers:
        keeper.stop()
    if pool:
        pool.shutdown(cancel_futures=True)
    for keeper in keepers:
        keeper.close()


class _Shelf:
    """Restart files, in a folder that a keeper removes."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._adding = folder, threading.Lock()

    def fetch(self, name: str, target: Path) -> None:
        shutil.copyfile(self.folder / name, target)

    def store(self, source: Path) -> str:
        name = secrets.token_hex(12)
        if source.is_symlink():
            shutil.copyfile(source, self.folder / name)
        else:
            source.rename(self.folder / name)
        return name

    def add_missing(self, files: Mapping[str, bytes]) -> None:
        with self._adding:
            for name in (name for name in files if not (self.folder / name).exists()):
                (self.folder / name).write_bytes(files[name])

    def delete(self, names: Collection[str | None]) -> None:
        for name in filter(None, names):
            (self.folder / name).unlink(missing_ok=True)


class Launchers:
    """Closing it, or the end of this process, ends all its programs and removes their files."""

    def __init__(self, at_once: int, *, is_study: bool = False, watch: Watch | None = None) -> None:
        folders.sweep()
        self.study, self.is_study = secrets.token_hex(8), is_study
        self._watch = watch or (lambda *_: None)
        self._pool, self._own = ThreadPoolExecutor(at_once), threading.local()
        self._lock, self._is_stopped = threading.Lock(), False
        self._keepers = [Keeper()]  # the first only keeps the shelf
        self.shelf = _Shelf(self._keepers[0].folder)
        self._shared: dict[str, list[Future[Outcome]]] = {}
        self._unless_closed = weakref.finalize(self, _close, self._keepers)

    def stop(self) -> None:
        """From any thread. Whoever waits for a launch gets a CancelledError."""
        with self._lock:
            self._is_stopped = True
            for keeper in self._keepers[1:]:
                keeper.stop()

    def close(self) -> None:
        self.stop()
        self._unless_closed.detach()
        _close(self._keepers, self._pool)

    def for_run(self) -> "LocalLauncher":
        return LocalLauncher(self)

    def _keeper(self) -> Keeper:
        """This thread's."""
        with self._lock:
            if self._is_stopped:
                raise CancelledError
            if not (hasattr(self._own, "keeper") and self._own.keeper.is_alive):
                self._own.keeper = Keeper()
                self._keepers.append(self._own.keeper)
            keeper: Keeper = self._own.keeper
        return keeper

    def _perform(self, program: Program, request: Request, launch: Launch) -> Outcome:
        keeper = self._keeper()
        self._watch(request, launch, "running", Outcome(folder=str(working_folder(keeper))))
        try:
            outcome = perform(program, launch, self.shelf, keeper)
        except CancelledError:
            if self._is_stopped:
                raise
            outcome = Outcome(problem="it was stopped from outside dalab")
        if self.shares(request) and request.frees_files and not outcome.problem:
            self.shelf.delete([launch.file])
        self._watch(request, launch, "failed" if outcome.problem else "done", outcome)
        return outcome

    def shares(self, request: Request) -> bool:
        return self.is_study and request.is_shared

    def submit(self, request: Request) -> list[Future[Outcome]]:
        with within("model"):
            program = request.program.launchable()
        with self._lock:
            if self._is_stopped:
                raise CancelledError
            if request.key in self._shared:
                return self._shared[request.key]
            for launch in request.launches:
                self._watch(request, launch, "waiting", Outcome())
            futures = [
                self._pool.submit(self._perform, program, request, launch)
                for launch in request.launches
            ]
            if self.shares(request):
                self._shared[request.key] = futures
        return futures


class LocalLauncher:
    """One run's use of `Launchers`. It waits, and so never raises `Pending`."""

    def __init__(self, launchers: Launchers) -> None:
        self.launchers, self.study, self.shelf = launchers, launchers.study, launchers.shelf
        self._begun: dict[str, list[Future[Outcome]]] = {}
        self._files: set[str] = set()  # that no other run uses

    def begin(self, request: Request) -> None:
        if request.key not in self._begun:
            self._begun[request.key] = self.launchers.submit(request)

    def outcomes(self, request: Request, files_in_use: Collection[str]) -> list[Outcome]:
        """Once too many have failed, it returns at once, with a blank for each of the others."""
        self.shelf.delete(self._files.difference(files_in_use))
        self._files.intersection_update(files_in_use)
        futures = self._begun.pop(request.key, None) or self.launchers.submit(request)
        spare = len(futures) - (request.program.min_members or len(futures))
        ended: dict[Future[Outcome], Outcome] = {}
        for future in as_they_end(futures):
            ended[future] = future.result()
            if ended[future].problem and (spare := spare - 1) < 0:
                break
        for future in futures:
            future.cancel()
        for launch, future in zip(request.launches, futures, strict=True):
            if spare >= 0 and ended[future].problem:
                text = failure_text(launch, ended[future], request.program.dt)
                log.warning("The run goes on, but %s", text)
        if not self.launchers.shares(request):
            self._files.update(outcome.file for outcome in ended.values() if outcome.file)
        return [ended.get(future, Outcome()) for future in futures]

    def adopt(self, files: Mapping[str, bytes]) -> None:
        """They stay to the end, as other runs of the study may go on from them too."""
        try:
            self.shelf.add_missing(files)
        except OSError as error:
            problem = f"its restart files cannot be unpacked ({error.strerror})"
            raise SpecError("resume", f"{problem}; set {folders.VARIABLE}") from None

    def saved_files(self, names: Collection[str]) -> Mapping[str, bytes]:
        return {name: (self.shelf.folder / name).read_bytes() for name in names}

    def release(self) -> None:
        """When the run has ended."""
        self.shelf.delete(self._files)
