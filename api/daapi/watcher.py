"""Long polls. However many clients wait, one query watches all their experiments."""

import asyncio
import contextlib
import time

from starlette.concurrency import run_in_threadpool

from dastore import experiments
from dastore.database import UNAVAILABLE, Database

_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.005, 0.05


class Watcher:
    def __init__(self, database: Database) -> None:
        self.database = database
        self.waiting: dict[asyncio.Event, str] = {}
        self.newest = 0.0
        self.task: asyncio.Task[None] | None = None

    async def until_ended(self, experiment: str, seconds: float) -> None:
        ended = asyncio.Event()
        self.waiting[ended], self.newest = experiment, time.monotonic()
        if self.task is None or self.task.done():
            self.task = asyncio.create_task(self._watch())
        try:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(ended.wait(), seconds)
        finally:
            del self.waiting[ended]

    async def _watch(self) -> None:
        while watched := dict(self.waiting):
            with contextlib.suppress(*UNAVAILABLE):
                active = await run_in_threadpool(
                    experiments.still_active, self.database, set(watched.values())
                )
                for ended, experiment in watched.items():
                    if experiment not in active:
                        ended.set()
            # A short experiment is answered at once, and a long one costs little.
            await asyncio.sleep(
                min(_SHORTEST_PAUSE + (time.monotonic() - self.newest) / 20, _LONGEST_PAUSE)
            )
