"""Which requests go to a helper. A route begins in the API, and raises `Delegated` once it finds
that it has much to do. A helper then answers the whole request from its start."""

import asyncio
import base64
import contextlib
import hashlib
import json
import math
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import zstandard
from fastapi import HTTPException, Request, Response
from fastapi.responses import StreamingResponse
from starlette.requests import ClientDisconnect

from daapi.helpers import MOST_JOBS, Answer, Crowded, Died, Helpers, Job, Late
from daapi.middleware import PROTECTIVE_HEADERS
from daapi.services import Services
from dacore.spec.merging import Document
from dacore.waits import interruptible, outermost_wait, waiting
from dastore import datasets, experiments

_MOST_RUNS, _MOST_CASES = 2000, 2000  # that the API itself summarises, and validates
_TRIAL_SECONDS, _MOST_SECONDS = 0.3, 1.0  # of validating, after which it judges, and in all
_RETRY_SECONDS = 15  # within which a client that has timed out asks again
_ADDED_HERE = {name.decode() for name, _ in PROTECTIVE_HEADERS}


@dataclass
class Delegated(Exception):
    """Most fields are a `Job`'s."""

    what: str
    remedy: str  # if it takes too long
    subject: str
    seconds: float
    grace: float = _RETRY_SECONDS
    identity: str | None = None  # among requests that are otherwise the same
    takes_turns: bool = False
    if_crowded: int = 503  # which clients try again


def _stoppable(services: Services) -> contextlib.AbstractContextManager[None]:
    def check() -> None:
        if services.is_stopped.is_set():
            raise ClientDisconnect

    return interruptible(check)


def in_replay(services: Services, run: str) -> contextlib.AbstractContextManager[None]:
    if not services.is_helper:
        remedy = "choose an earlier cycle, or use result.cycle_figures"
        seconds = services.settings.max_replay_seconds
        raise Delegated("the replay", remedy, run, seconds, grace=0.5, if_crowded=429)
    return _stoppable(services)


def studies_of(services: Services, *found: dict[str, Any]) -> list[experiments.Study]:
    runs = sum(one["total"] + one["trial_runs"] for one in found)
    if runs > _MOST_RUNS and not services.is_helper:
        subject, seconds = (
            " ".join(one["id"] for one in found),
            services.settings.max_helper_seconds,
        )
        remedy = "ask for the runs, a page at a time"
        raise Delegated("the summary", remedy, subject, seconds, takes_turns=True)
    return [experiments.study(services.database, one) for one in found]


@contextlib.contextmanager
def validating(
    services: Services, document: Document, identity: str | None, *, is_stored: bool
) -> Iterator[None]:
    """What is to be stored goes on even if its client leaves."""
    if services.is_helper:
        with _stoppable(services):
            yield
        return
    seconds, grace = services.settings.max_helper_seconds, math.inf if is_stored else _RETRY_SECONDS
    delegated = Delegated("validating", "split the study", "", seconds, grace, identity)
    cases, started = document.get("cases"), time.thread_time()
    if isinstance(cases, list) and len(cases) > _MOST_CASES:
        raise delegated
    if datasets.names_much_data(services.database, document):
        raise delegated
    first: list[tuple[float, float]] = []  # the first point also opens files and imports code

    def judge() -> None:
        wait, clock = outermost_wait(threading.get_ident()), time.thread_time()
        if not (wait and wait.share):
            return
        first[:] = first or [(clock, wait.share)]
        spent, gained = clock - first[0][0], wait.share - first[0][1]
        is_long = spent * (1 - wait.share) > gained * _MOST_SECONDS
        if clock - started > _TRIAL_SECONDS and spent > _TRIAL_SECONDS / 3 and is_long:
            raise delegated

    with waiting("Validating.", after=math.inf), interruptible(judge):
        yield


def _job(request: Request, errand: Delegated) -> Job:
    scope, user = request.scope, request.state.user
    sent = {
        **{key: scope[key] for key in ("method", "scheme", "path", "root_path")},
        "query_string": scope["query_string"].decode("latin-1"),
        "body": base64.b64encode(getattr(request.state, "body", b"")).decode(),
    }
    identity = json.dumps([user, errand.identity, sent]).encode()
    return Job(
        user=user,
        message=json.dumps(sent | {"headers": request.headers.items()}).encode(),
        subject=errand.subject,
        seconds=errand.seconds,
        grace=errand.grace,
        identity=errand.identity and hashlib.sha256(identity).hexdigest(),
        takes_turns=errand.takes_turns,
    )


async def _awaited(request: Request, job: Job) -> Answer | None:
    """None once the client has left."""
    helpers: Helpers = request.app.state.services.helpers
    job, loop, has_ended = helpers.ask(job), asyncio.get_running_loop(), asyncio.Event()

    def wake(_: object) -> None:
        with contextlib.suppress(RuntimeError):  # the server has stopped
            loop.call_soon_threadsafe(has_ended.set)

    job.answer.add_done_callback(wake)
    try:
        while not job.answer.done():
            if await request.is_disconnected():
                return None
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(has_ended.wait(), 0.2)
        return job.answer.result()
    finally:
        helpers.leave(job)


async def delegate(request: Request, errand: Delegated) -> Response:
    try:
        answer = await _awaited(request, _job(request, errand))
    except Crowded:
        problem = f"{MOST_JOBS} large requests of yours are waiting; try again in a moment"
        raise HTTPException(errand.if_crowded, problem, {"Retry-After": "5"}) from None
    except Late:
        problem = f"{errand.what} takes more than this server's {errand.seconds:g} s"
        raise HTTPException(409, f"{problem}; {errand.remedy}") from None
    except Died:
        problem = f"{errand.what} ended its process, most likely for lack of memory"
        raise HTTPException(409, f"{problem}; {errand.remedy}") from None
    if answer is None:
        return Response(status_code=400)
    headers = {name: value for name, value in answer.headers if name not in _ADDED_HERE}
    pieces = zstandard.ZstdDecompressor().read_to_iter(answer.compressed, write_size=2**19)
    return StreamingResponse(pieces, answer.status, headers)
