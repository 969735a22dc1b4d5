"""Processes that answer the requests which would stall or swell the API. Users share them fairly.

A helper is the same application (`daapi.helper`). It has one request at a time. That is stopped
if it takes too long, or if nobody waits for it any more.
"""

import contextlib
import json
import math
import os
import select
import subprocess
import sys
import threading
import time
from collections import Counter
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import NamedTuple

_GLANCE = 0.1  # seconds between looks at a job
_SPARE_AFTER = 1.0  # seconds of a job, after which a helper is started for the next one
_IDLE_SECONDS, _IDLE_SECONDS_IF_LARGE, _LARGE_BYTES = 300, 20, 2**29
_ANSWER_KEPT_SECONDS = 15  # for a client that is about to ask again
_STOP_SECONDS = 0.6  # in which a helper must give up its request, or be killed
STOP = b"stop"
MOST_JOBS = 12  # of one user


class Answer(NamedTuple):
    status: int
    headers: list[tuple[str, str]]
    compressed: bytes


class Late(Exception):
    pass


class Died(Exception):
    pass


class Crowded(Exception):
    pass


class _Abandoned(Exception):
    pass


@dataclass(eq=False)
class Job:
    user: str
    message: bytes
    subject: str  # of which a helper may remember something
    seconds: float
    grace: float  # seconds for which it goes on with nobody waiting
    identity: str | None = None  # another job with the same shares its answer
    takes_turns: bool = False  # with others on its subject, rather than repeat their work
    waiters: int = 1
    left_at: float = math.inf
    answer: Future[Answer] = field(default_factory=Future)

    def is_unwanted(self, is_in_the_way: bool) -> bool:
        grace = min(self.grace, 1.0) if is_in_the_way and self.grace < math.inf else self.grace
        return self.waiters == 0 and time.monotonic() > self.left_at + grace


class _Helper:
    def __init__(self, setup: bytes) -> None:
        command, pipe = [sys.executable, "-P", "-m", "daapi.helper"], subprocess.PIPE
        env = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        self.process = subprocess.Popen(command, stdin=pipe, stdout=pipe, env=env)
        self.job: Job | None = None
        self.subject, self.is_ready, self.ends_at = "", False, time.monotonic() + _IDLE_SECONDS
        self.send(setup)

    def send(self, line: bytes) -> None:
        assert self.process.stdin
        try:
            self.process.stdin.write(line + b"\n")
            self.process.stdin.flush()
        except BrokenPipeError:
            raise Died from None

    def receive(self) -> Answer | None:
        """None if nothing comes within a glance."""
        replies = self.process.stdout
        assert replies
        if not select.select([replies], [], [], _GLANCE)[0]:
            return None
        if not (line := replies.readline()).endswith(b"\n"):
            raise Died
        head = json.loads(line)
        if len(compressed := replies.read(head["size"])) < head["size"]:
            raise Died
        is_large = head["memory"] > _LARGE_BYTES
        self.ends_at = time.monotonic() + (_IDLE_SECONDS_IF_LARGE if is_large else _IDLE_SECONDS)
        return Answer(head["status"], head["headers"], compressed)

    def stop(self) -> None:
        """Its request. It stays if it can, as another would take seconds to start."""
        with contextlib.suppress(Died):
            self.send(STOP)
            if any(self.receive() for _ in range(round(_STOP_SECONDS / _GLANCE))):
                return
        self.end()

    def end(self) -> None:
        with contextlib.suppress(BrokenPipeError), self.process:
            self.process.kill()


class Helpers:
    def __init__(self, setup: bytes, most: int) -> None:
        self.setup, self.most = setup, most
        self.changed = threading.Condition()  # guards what follows
        self.helpers: list[_Helper] = []
        self.waiting: list[Job] = []
        self.shared: dict[str, Job] = {}
        self.failed_at = -math.inf  # when one last could not start

    def ask(self, job: Job) -> Job:
        """Returns the job whose answer is this one's too. Call `leave` on it in the end."""
        with self.changed:
            if job.identity and (same := self.shared.get(job.identity)):
                same.waiters += 1
                return same
            if sum(one.user == job.user for one in (*self.waiting, *self._running())) >= MOST_JOBS:
                raise Crowded
            self.waiting.append(job)
            if job.identity:
                self.shared[job.identity] = job
        threading.Thread(target=self._serve, args=[job], daemon=True).start()
        return job

    def leave(self, job: Job) -> None:
        with self.changed:
            job.waiters, job.left_at = job.waiters - 1, time.monotonic()
            if job.answer.done():
                self._forget(job)

    def _forget(self, job: Job) -> None:
        with self.changed:
            if job.identity and self.shared.get(job.identity) is job:
                del self.shared[job.identity]

    def _running(self) -> list[Job]:
        return [helper.job for helper in self.helpers if helper.job]

    def _next(self) -> Job | None:
        """The oldest of the user who has the fewest. The last helper is for a user who has none."""
        running = self._running()
        free, held = self.most - len(running), Counter(job.user for job in running)
        busy = {job.subject for job in running}
        ready = (
            job
            for job in self.waiting
            if free > bool(held[job.user]) and not (job.takes_turns and job.subject in busy)
        )
        return min(ready, key=lambda job: held[job.user], default=None)

    def _idle(self) -> list[_Helper]:
        for helper in [one for one in self.helpers if one.is_ready and not one.job]:
            if helper.process.poll() is not None or time.monotonic() > helper.ends_at:
                self.helpers.remove(helper)
                helper.end()
        return [helper for helper in self.helpers if not helper.job]

    def _start(self) -> None:
        self.helpers.append(helper := _Helper(self.setup))
        if len(self.helpers) == 1:
            threading.Thread(target=self._end_idle_ones, daemon=True).start()
        threading.Thread(target=self._await_start, args=[helper], daemon=True).start()

    def _await_start(self, helper: _Helper) -> None:
        try:
            while helper.receive() is None:
                pass
        except Died:
            self.failed_at = time.monotonic()
        with self.changed:
            helper.is_ready = True
            self.changed.notify_all()

    def _end_idle_ones(self) -> None:
        while self.helpers:
            time.sleep(2)
            with self.changed:
                self._idle()

    def _free_for(self, job: Job) -> _Helper | None:
        """It takes whichever is ready first: a new one, or one that ends its job meanwhile."""
        idle = self._idle()
        if ready := [helper for helper in idle if helper.is_ready]:
            return min(ready, key=lambda helper: helper.subject != job.subject)
        if not idle:
            self._start()
        return None

    def _take(self, job: Job) -> _Helper:
        started = time.monotonic()
        with self.changed:
            try:
                while not (self._next() is job and (helper := self._free_for(job))):
                    self.changed.wait(_GLANCE)
                    if job.is_unwanted(is_in_the_way=True):
                        raise _Abandoned
                    if self.failed_at > started:
                        raise Died
                helper.job, helper.subject = job, job.subject
                return helper
            finally:
                self.waiting.remove(job)
                self.changed.notify_all()

    def _await(self, helper: _Helper, job: Job) -> Answer:
        started, spare_after = time.monotonic(), _SPARE_AFTER
        while (answer := helper.receive()) is None:
            if time.monotonic() > started + job.seconds:
                raise Late
            with self.changed:
                if job.is_unwanted(is_in_the_way=bool(self.waiting)):
                    raise _Abandoned
                has_room = len(self.helpers) < self.most
                if time.monotonic() > started + spare_after and has_room and not self._idle():
                    self._start()
                    spare_after = math.inf
        return answer

    def _answer(self, job: Job) -> Answer:
        helper = self._take(job)
        try:
            helper.send(job.message)
            return self._await(helper, job)
        except Died:
            helper.end()
            raise
        except BaseException:
            helper.stop()
            raise
        finally:
            with self.changed:
                helper.job = None
                self.changed.notify_all()

    def _serve(self, job: Job) -> None:
        try:
            job.answer.set_result(self._answer(job))
        except Exception as error:
            self._forget(job)
            job.answer.set_exception(error)
        if job.identity and not job.waiters:
            time.sleep(_ANSWER_KEPT_SECONDS)
        self._forget(job)
