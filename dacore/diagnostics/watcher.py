"""The one interface through which scores, diagnostics and output see a run."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from dacore.kernels.arrays import Array, Indices, Matrix, Random
from dacore.methods.record import Record
from dacore.observing.batch import Observations
from dacore.observing.predictions import Observed, Predictions, observed_in
from dacore.output.fields import Chunk
from dacore.spec.hint import Hint


class Cycles(NamedTuple):
    """A block of assimilated cycles. Arrays have a row for each."""

    done: int  # cycles of this run before these
    steps: Indices  # with one entry more, first, for the cycle before
    record: Record  # of the model's state
    truth: Matrix  # no rows without one
    truth_path: Matrix | None  # at every step, if the trajectory is kept
    working: Record | None = None  # `record`, with the rows of estimated parameters
    predictions: Predictions | None = None
    offered: Indices | None = None  # each cycle's number of observations, with its outliers
    first: int = 1  # the first one's number, which goes on from any run that this continues
    unmasked: Indices | slice = slice(None)  # the elements that nature has, and no program masks
    withheld: Observations | None = None  # as a method would have been given them
    random: Random | None = None  # for the model's noise in forecast_skill

    @property
    def length(self) -> int:
        return len(self.steps) - 1

    def observations(self) -> Observed:
        """With their errors, and what the background and the analysis predict for them."""
        assert self.predictions and self.offered is not None
        return observed_in(self.predictions, self.offered, self.length)


class Watcher:
    """It is shown every block, and changes nothing of the assimilation.

    Its results must not depend on where the blocks fall.
    """

    assumes_tracking: ClassVar[bool] = False  # so its remarks mislead if the truth was lost

    def add(self, cycles: Cycles) -> Chunk:
        """Take note of a block. Returns arrays for the output."""
        raise NotImplementedError

    def finish(self) -> Chunk:
        """Any output that it has held back."""
        return {}

    def summary(self) -> dict[str, Any]:
        return {}

    def remarks(self) -> Iterator[Hint]:
        """What it has to tell the user, after a run that has not overflowed."""
        yield from ()

    def state(self) -> dict[str, Array]:
        """All that it updates, in place, under names that no other watcher has. For checkpoints."""
        return {}

    def carried(self) -> dict[str, Array]:
        """The part of its state that a continued run needs. Scores start again, and so are none."""
        return {}

    def carry_on(self, saved: Mapping[str, Array]) -> None:
        """Take up what the earlier run carried. It starts afresh if that had other settings."""
        take_up(self.carried(), saved)


def take_up(own: Mapping[str, Array], saved: Mapping[str, Array]) -> None:
    """All of these arrays, or none."""
    if all(name in saved and saved[name].shape == own[name].shape for name in own):
        for name, array in own.items():
            array[...] = saved[name]


def rms(differences: Array) -> Array:
    return np.asarray(np.sqrt((differences**2).mean(axis=-1)))
