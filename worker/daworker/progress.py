"""How far a run is, also while it prepares, and inside a block that takes long."""

import threading

from dacore.experiment.duration import seconds_of, seconds_to_prepare
from dacore.experiment.spec import Spec
from dacore.waits import outermost_wait, present_wait

_NOTICEABLE_SECONDS = 1.0


class Progress:
    """Made on the run's own thread, and read from any."""

    def __init__(self) -> None:
        self.thread = threading.get_ident()
        self.spec: Spec | None = None
        self.of_cycles: float | None = None  # until it is prepared
        self._shown = 0.0

    @property
    def activity(self) -> str | None:
        return present_wait(self.thread)

    @property
    def share(self) -> float:
        """From 0 to 1. It never falls."""
        if self.spec is None:
            return 0.0
        seconds, wait = seconds_to_prepare(self.spec), outermost_wait(self.thread)
        is_noticed = seconds > _NOTICEABLE_SECONDS and not self.spec.has_programs
        preparing = seconds / seconds_of(self.spec) if is_noticed else 0.0
        if self.of_cycles is None:
            share = preparing * wait.share if wait else 0.0
        else:
            of_cycles = wait.share if wait and wait.is_of_run else self.of_cycles
            share = preparing + (1 - preparing) * of_cycles
        self._shown = max(self._shown, share)
        return self._shown
