"""Parts of the driver of the first release, made from what has replaced them."""

import numpy as np

from dacore.diagnostics.base import DIAGNOSTICS
from dacore.diagnostics.watcher import Cycles
from dacore.driver.predictions import predictions_of
from dacore.driver.scores import ScoreKeeper
from dacore.kernels.arrays import Matrix
from dacore.methods.record import Record
from dacore.observing.batch import Observations
from dacore.output.fields import Chunk

ENSEMBLE_DIAGNOSTICS = {
    name for name, kind in DIAGNOSTICS.items() if kind.needs_ensemble or kind.reads_members
}


class Scores(ScoreKeeper):
    def add(  # type: ignore[override]
        self, done: int, count: int, block: Observations, record: Record, truth: Matrix
    ) -> Chunk:
        predictions, steps = (
            predictions_of(self.spec, block, record, count)[0],
            np.arange(count + 1),
        )
        return super().add(Cycles(done, steps, record, truth, None, predictions=predictions))

    def lost_track_at(self) -> int | None:
        return self.tracking().lost_from
