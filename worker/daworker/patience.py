"""Outlasting a restart of the database, rather than losing what has been computed."""

import time
from collections.abc import Callable
from typing import TypeVar

from dacore.waits import waiting
from dastore import outages
from dastore.database import UNAVAILABLE
from dastore.settings import Settings

T = TypeVar("T")
_WAITS_FOR_ROOM = "Waiting for room on the server's disk, to store its results."
_WAITS_FOR_DATABASE = "Waiting for the database."


def patiently(attempt: Callable[[], T], settings: Settings, stopping: Callable[[], bool]) -> T:
    deadline = time.monotonic() + 4 * settings.lease_seconds
    while True:
        try:
            return attempt()
        except UNAVAILABLE as error:
            if stopping() or time.monotonic() > deadline:
                raise
            with waiting(_WAITS_FOR_ROOM if outages.is_full(error) else _WAITS_FOR_DATABASE):
                time.sleep(0.5)
