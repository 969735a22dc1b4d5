"""Keeping the BLAS library to one thread."""

import functools
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import scipy.linalg.cython_blas  # noqa: F401, as its BLAS must be loaded before it can be limited
from threadpoolctl import ThreadpoolController

_controller = functools.cache(ThreadpoolController)


class _OneBlasThread:
    """Threaded BLAS is slower at these sizes, and sums in an order that depends on the machine."""

    def __init__(self) -> None:
        self.lock, self.users, self.limit = threading.Lock(), 0, None

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self.lock:
            if not self.users:
                self.limit = _controller().limit(limits=1, user_api="blas")
            self.users += 1
        try:
            yield
        finally:
            with self.lock:
                self.users -= 1
                if not self.users and self.limit:
                    self.limit.restore_original_limits()


one_blas_thread = _OneBlasThread()
