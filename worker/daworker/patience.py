"""Outlasting a restart of the database, rather than losing what has been computed."""

import time
from collections.abc import Callable
from typing import TypeVar

from dastore.database import UNAVAILABLE
from dastore.settings import Settings

T = TypeVar("T")


def patiently(attempt: Callable[[], T], settings: Settings, stopping: Callable[[], bool]) -> T:
    deadline = time.monotonic() + 4 * settings.lease_seconds
    while True:
        try:
            return attempt()
        except UNAVAILABLE:
            if stopping() or time.monotonic() > deadline:
                raise
            time.sleep(0.5)
