"""Running in this process. Kernels release the interpreter's lock, so threads use all cores."""

import functools
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import numba

from dacore.driver.blas import one_blas_thread
from dacore.driver.run import Run
from dacore.errors import SpecError
from dacore.experiment.footprint import memory_bytes
from dacore.experiment.plan import Plan
from dacore.experiment.spec import Spec
from dacore.machine import cores, memory
from dacore.output.fields import Chunk
from dacore.output.packing import join
from dacore.results.run import Result
from dacore.results.study import StudyResult
from dacore.spec.reading import load_document
from dacore.study.plan import plan
from dacore.summary.rows import Outcome, summarise

Progress = Callable[[int, int], None]  # cycles done, and cycles in all

_parallel_run = threading.Lock()  # numba's default thread pool serves one caller at a time


def _execute(
    spec: Spec, repeat: int, threads: int, block: int | None, advanced: Callable[[int], None]
) -> Result:
    running, summary = Run(spec, repeat, threads=threads), {}

    def chunks() -> Iterator[Chunk]:
        reported = 0
        for chunk in running.blocks(block):
            done = spec.length if running.finished else running.done
            advanced(done - reported)
            reported = done
            yield chunk
        scores, last = running.conclude()
        summary.update(scores)
        yield last

    arrays = join(chunks(), spec.length // spec.output.every)
    return Result(spec.model_copy(update={"first_repeat": repeat}), summary, arrays)


@functools.cache
def _machine() -> tuple[int, int]:
    return cores(), memory()


def _usual_threads(study: Plan) -> int:
    """No more runs at once than the memory holds."""
    count, room = _machine()
    if study.runs == 1:
        return count
    return max(min(count, room // max(memory_bytes(point.spec) for point in study.points)), 1)


def execute(
    study: Plan,
    progress: Progress | None = None,
    threads: int | None = None,
    block: int | None = None,
) -> StudyResult:
    threads, lock, stopping = threads or _usual_threads(study), threading.Lock(), threading.Event()
    jobs = [(point.spec, repeat) for point in study.points for repeat in study.repeats]
    done, total = 0, sum(spec.length for spec, _ in jobs)

    def advanced(cycles: int) -> None:
        nonlocal done
        if stopping.is_set():
            raise CancelledError
        with lock:
            done += cycles
            if progress:
                progress(done, total)

    def attempt(job: tuple[Spec, int], inner_threads: int = 1) -> Result | SpecError:
        try:
            return _execute(*job, inner_threads, block, advanced)
        except SpecError as error:  # one unstable point does not stop a sweep
            return error

    with one_blas_thread():
        if len(jobs) > 1:
            with ThreadPoolExecutor(threads) as pool:
                try:
                    results = list(pool.map(attempt, jobs))
                finally:
                    stopping.set()
        else:
            with _threads_for_one(jobs[0][0], threads) as inner:
                results = [attempt(jobs[0], inner)]
    outcomes, design = [], study.design
    for number, point in enumerate(study.points):
        repeats = results[number * design.repeats : (number + 1) * design.repeats]
        good = {
            r: x.summary
            for r, x in zip(study.repeats, repeats, strict=True)
            if isinstance(x, Result)
        }
        outcomes.append(
            Outcome(*point[:3], point.spec.method.model_dump(), good, len(repeats) - len(good))
        )
    return StudyResult(
        summarise(outcomes, design.repeats, design.best_over, design.rank_by),
        [result for result in results if isinstance(result, Result)],
        [result for result in results if isinstance(result, SpecError)],
        outcomes,
        study,
    )


@contextmanager
def _threads_for_one(spec: Spec, wanted: int) -> Iterator[int]:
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

    Neither `threads`, which a large LETKF uses, nor `block`, the cycles between calls of
    `progress`, changes the result.
    """
    study = plan(load_document(spec))
    if study.runs > 1:
        raise SpecError("", f"this is a study of {study.runs} runs; use dacore.run_study")
    outcome = execute(study, progress, threads, block)
    if outcome.errors:
        raise outcome.errors[0]
    return outcome.runs[0]
