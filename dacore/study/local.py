"""Running in this process. Kernels release the interpreter's lock, so threads use all cores."""

import functools
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from itertools import islice
from typing import Any, NamedTuple

import numba

from dacore.compiler.ahead import compiling_on
from dacore.compiler.sharing import on_threads
from dacore.driver.blas import one_blas_thread
from dacore.driver.run import Run
from dacore.errors import LaunchFailed, SpecError
from dacore.experiment.context import LOCAL
from dacore.experiment.duration import seconds_of
from dacore.experiment.footprint import memory_bytes
from dacore.experiment.plan import Plan, Point
from dacore.experiment.search import FIRST_TRUTH, Search, Searched, Trial
from dacore.experiment.spec import Spec
from dacore.machine import cores, memory
from dacore.output.fields import Chunk
from dacore.output.packing import join
from dacore.programs.local import Launchers, Watch
from dacore.programs.requests import Launcher
from dacore.results.run import Result
from dacore.results.study import StudyResult
from dacore.spec.merging import Document
from dacore.spec.reading import load_document
from dacore.spec.registry import is_built_in
from dacore.study.compiling import likely_kernels
from dacore.study.optimiser import best, next_trials, trial_of
from dacore.study.plan import Parser, plan
from dacore.study.stored import whole_documents
from dacore.summary.rows import Outcome, summarise
from dacore.waits import interruptible, log, result_of

Progress = Callable[[int, int], None]  # cycles done, and cycles in all
Job = tuple[Spec | SpecError, int]  # and the repeat

_BRIEF_SECONDS = 0.002
_parallel_run = threading.Lock()  # numba's default thread pool serves one caller at a time


def _execute(
    spec: Spec,
    repeat: int,
    threads: int,
    block: int | None,
    advanced: Callable[[int], None],
    launcher: Launcher | None,
) -> Result:
    running, summary = Run(spec, repeat, threads=threads, is_watched=False, launcher=launcher), {}
    failures: list[LaunchFailed] = []

    def chunks() -> Iterator[Chunk]:
        reported = 0
        try:
            for chunk in running.blocks(block):
                done = spec.length if running.finished else running.done
                if spec.method.samples and not running.finished:
                    done = int(running.progress * spec.length)
                advanced(done - reported)
                reported = done
                yield chunk
            scores, last = running.conclude()
        except LaunchFailed as error:
            if not (running.done and spec.output.state) or spec.method.takes_whole_record:
                raise
            failures.append(error)  # the cycles so far may have taken days
            running.cut_short()
            scores, last = running.conclude()
        summary.update(scores)
        yield last

    before, every = spec.cycles_before, spec.output.every
    arrays = join(chunks(), (before + spec.length) // every - before // every)
    own = spec.model_copy(update={"first_repeat": repeat})
    result = Result(own, summary, arrays, state=running.saved_state())
    for failure in failures:
        failure.result = result
        raise failure
    return result


@functools.cache
def _machine() -> tuple[int, int]:
    return cores(), memory()


def _usual_threads(study: Plan) -> int:
    """No more runs at once than the memory holds."""
    count, room = _machine()
    if study.runs == 1 and not study.points[0].search:
        return count
    return max(min(count, room // max(memory_bytes(point.spec) for point in study.points)), 1)


def _is_brief(spec: Spec | SpecError) -> bool:
    """Then it is mostly Python, where threads would only wait for one another."""
    if isinstance(spec, SpecError):
        return True
    is_known = all(is_built_in(type(one)) for one in (spec.model, spec.method))
    is_plain = "function" not in (spec.model.name, spec.method.name) and not spec.diagnostic_kinds
    is_plain &= not spec.has_programs
    return is_known and is_plain and not spec.forecast_steps and seconds_of(spec) < _BRIEF_SECONDS


class _Pool:
    """Runs jobs on threads, and reports their progress as one."""

    def __init__(self, total: int, progress: Progress | None, threads: int, block: int | None):
        self.launchers: Launchers | None = None
        self.done, self.total, self.progress = 0, total, progress
        self.threads, self.block = threads, block
        self.lock, self.stopping = threading.Lock(), threading.Event()

    def _check(self) -> None:
        if self.stopping.is_set():
            raise CancelledError

    def _advanced(self, cycles: int) -> None:
        self._check()
        with self.lock:
            self.done += cycles
            if self.progress:
                self.progress(self.done, self.total)

    def _attempt(self, job: Job, threads: int = 1, numba_threads: int = 1) -> Result | SpecError:
        spec, repeat = job
        if isinstance(spec, SpecError):
            return spec
        launcher = self.launchers.for_run() if self.launchers else None
        try:
            with on_threads(threads), interruptible(self._check):
                outcome: Result | SpecError = _execute(
                    spec,
                    repeat,
                    threads if spec.method.samples else numba_threads,
                    self.block,
                    self._advanced,
                    launcher,
                )
        except SpecError as error:  # one unstable point does not stop a sweep
            outcome = error
        if launcher:
            launcher.release()
        return outcome

    def map(self, jobs: list[Job]) -> list[Result | SpecError]:
        if len(jobs) == 1 and isinstance(spec := jobs[0][0], Spec):
            with _numba_threads(spec, self.threads) as inner:
                return [self._attempt(jobs[0], self.threads, inner)]
        distinct = {id(spec): spec for spec, _ in jobs}
        brief = {key for key, spec in distinct.items() if _is_brief(spec)}
        long = [n for n, (spec, _) in enumerate(jobs) if id(spec) not in brief]
        with ThreadPoolExecutor(self.threads) as pool:
            try:
                threads = max(self.threads // max(len(long), 1), 1)
                begun = {n: pool.submit(self._attempt, jobs[n], threads) for n in long}
                return [
                    result_of(begun[n]) if n in begun else self._attempt(job)
                    for n, job in enumerate(jobs)
                ]
            except BaseException:
                self.stopping.set()
                if self.launchers:
                    self.launchers.stop()
                pool.shutdown(cancel_futures=True)
                raise


def _parsed(parse: Parser, document: Document) -> Spec | SpecError:
    """Settings that are valid at both ends of their ranges may still clash."""
    try:
        return parse(document)
    except SpecError as error:
        return error


def _searched(searches: dict[int, Search], pool: _Pool, parse: Parser) -> dict[int, Searched]:
    """All searches take their batches together, which keeps every thread busy."""
    trials: dict[int, list[Trial]] = {point: [] for point in searches}
    going = dict(searches)
    while batches := {n: asked for n in going if (asked := next_trials(going[n], trials[n]))}:
        going, jobs = {point: searches[point] for point in batches}, list[Job]()
        for point, asked in batches.items():
            search = searches[point]
            for values, first in zip(asked, search.first_truths(trials[point], asked), strict=True):
                spec = _parsed(parse, search.trial_document(values))
                jobs += [(spec, FIRST_TRUTH + first + truth) for truth in range(search.repeats)]
        runs = (x.summary if isinstance(x, Result) else str(x) for x in pool.map(jobs))
        for point, asked in batches.items():
            search = searches[point]
            trials[point] += [trial_of(search, v, [*islice(runs, search.repeats)]) for v in asked]
    return {
        point: Searched.of(search, trials[point], best(search, trials[point]).values)
        for point, search in searches.items()
    }


def _trial_cycles(point: Point) -> int:
    return int(point.search.shortened.get("cycles", point.spec.length)) if point.search else 0


def _cycles(point: Point, repeats: int) -> int:
    trial_runs = point.search.most_runs if point.search else 0
    return repeats * point.spec.length + trial_runs * _trial_cycles(point)


class _Ended(NamedTuple):
    specs: list[Spec | SpecError]  # of each point, with its tuned values
    searched: dict[int, Searched]
    results: list[Result | SpecError]  # point by point, and repeat by repeat


def _run_all(
    study: Plan,
    progress: Progress | None,
    threads: int | None,
    block: int | None,
    watch: Watch | None = None,
) -> _Ended:
    design, parse = study.design, Parser(LOCAL)
    total = sum(_cycles(point, design.repeats) for point in study.points)
    pool = _Pool(total, progress, threads or _usual_threads(study), block)
    specs: list[Spec | SpecError] = [point.spec for point in study.points]
    compiling = compiling_on(pool.threads, likely_kernels(study.points[0].spec))
    with one_blas_thread(), compiling, _launchers(study, pool.threads, watch) as pool.launchers:
        searches = {n: point.search for n, point in enumerate(study.points) if point.search}
        searched = _searched(searches, pool, parse)
        for number, (search, _, tuned, retrials) in searched.items():
            specs[number] = _parsed(parse, search.tuned_document(tuned or {}))
            unused = (search.retrials - len(retrials)) * search.repeats
            pool.done += unused * _trial_cycles(study.points[number])
        results = pool.map([(spec, repeat) for spec in specs for repeat in study.repeats])
    for number, result in enumerate(results):
        if isinstance(result, Result) and (found := searched.get(number // design.repeats)):
            result.tuned = found.tuned
    return _Ended(specs, searched, results)


class _Documents:
    """Made only when asked for, as few single runs need theirs."""

    def __init__(self, specs: list[Spec]) -> None:
        self.specs, self.made = specs, list[Document]()

    def of_point(self, number: int) -> Document:
        self.made = self.made or list(whole_documents(self.specs))
        return self.made[number]


def execute(
    study: Plan,
    progress: Progress | None = None,
    threads: int | None = None,
    block: int | None = None,
    watch: Watch | None = None,
) -> StudyResult:
    specs, searched, results = _run_all(study, progress, threads, block, watch)
    design, outcomes = study.design, []
    valid = [s if isinstance(s, Spec) else p.spec for p, s in zip(study.points, specs, strict=True)]
    documents = _Documents(valid)
    for number, (point, spec) in enumerate(zip(study.points, valid, strict=True)):
        own = results[number * design.repeats : (number + 1) * design.repeats]
        good = {r: x for r, x in zip(study.repeats, own, strict=True) if isinstance(x, Result)}
        summaries, failed = {r: x.summary for r, x in good.items()}, len(own) - len(good)
        outcomes.append(
            Outcome(
                *point[:3],
                spec.method.model_dump(),
                summaries,
                failed,
                searched=searched.get(number),
                group=point.group,
                spec=functools.partial(documents.of_point, number),
                model=spec.model,
                is_case=bool(design.cases),
            )
        )
    return StudyResult(
        summarise(outcomes, design.repeats, design.best_over, design.rank_by),
        [result for result in results if isinstance(result, Result)],
        [result for result in results if isinstance(result, SpecError)],
        outcomes,
        study,
    )


def _launchers(
    study: Plan, at_once: int, watch: Watch | None
) -> AbstractContextManager[Launchers | None]:
    if not study.has_programs:
        return nullcontext()
    is_study = study.runs > 1 or study.points[0].search is not None
    return closing(Launchers(at_once, is_study=is_study, watch=watch))


@contextmanager
def _numba_threads(spec: Spec, wanted: int) -> Iterator[int]:
    """For a plug-in's parallel loops."""
    threads = (
        min(wanted, numba.config.NUMBA_NUM_THREADS) if spec.method.shares_work(spec.model) else 1
    )
    if threads == 1 or not _parallel_run.acquire(blocking=False):
        yield 1
        return
    try:
        numba.set_num_threads(threads)
        yield threads
    finally:
        _parallel_run.release()


def run_study(
    spec: Any, *, progress: Progress | None = None, threads: int | None = None
) -> StudyResult:
    """Run every case, grid point and repeat of a dict, a Spec or a file, on all cores."""
    return execute(plan(load_document(spec)), progress, threads)


def run(
    spec: Any,
    *,
    progress: Progress | None = None,
    threads: int | None = None,
    block: int | None = None,
) -> Result:
    """Run one experiment from a dict, a Spec or a file.

    Neither `threads`, which a large ensemble or a program's launches use, nor `block`, the cycles
    between calls of `progress`, changes the result.
    """
    study = plan(load_document(spec))
    if study.runs > 1:
        raise SpecError("", f"this is a study of {study.runs} runs; use dacore.run_study")
    (result,) = _run_all(study, progress, threads, block).results
    if isinstance(result, SpecError):
        raise result
    for text in result.summary["causes"] if result.spec.method.samples else ():
        log.warning("warning: %s", text)  # as a script may read no more than the intervals
    return result
