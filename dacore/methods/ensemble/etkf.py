"""The ensemble transform Kalman filter (Bishop et al. 2001; Hunt et al. 2007), and its smoother."""

import math
from typing import Literal

from pydantic import Field

from dacore.errors import SpecError
from dacore.kernels.algebra import dense, inverse_root, inverse_times
from dacore.kernels.arrays import Matrix, Random, Vector
from dacore.kernels.jit import routine
from dacore.methods.base import RunContext, ValidationContext
from dacore.methods.ensemble.analysis import Analysis
from dacore.methods.ensemble.filter import REFUSED, Filter
from dacore.methods.ensemble.smoother import Smoother
from dacore.observing.batch import (
    Batch,
    innovation,
    observed_anomalies,
)
from dacore.observing.localization import Localization
from dacore.observing.tapers import Taper


@routine
def analyse(mean: Vector, x: Matrix, batch: Batch, taper: Taper, random: Random) -> None:
    X, Y, d = dense(x), observed_anomalies(batch, x), innovation(batch, mean)
    Yt, norm = Y.T, 1.0 / math.sqrt(x.shape[1] - 1)
    if len(batch.value) >= x.shape[1]:
        T = inverse_root(Yt @ Y)  # (I + Y'Y)^-1/2
        X @= T
        mean += norm * (X @ (T @ (Yt @ d)))
    else:  # the root in observation space is smaller, and T = I - Y' (I + S)^-1 S S Y
        S = inverse_root(Y @ Yt)
        cross, SS = X @ Yt, S @ S
        mean += norm * (cross @ (SS @ d))
        X -= cross @ inverse_times(S, SS) @ Y


class ETKF(Filter):
    """Ensemble transform Kalman filter, with the symmetric square root."""

    name: Literal["etkf"] = "etkf"
    localization: Localization | None = Field(None, json_schema_extra=REFUSED)

    def complete(self, situation: ValidationContext) -> None:
        if self.localization:
            raise SpecError("localization", f"{self.name} is global; use l{self.name} to localise")
        super().complete(situation)

    def analysis(self, setting: RunContext) -> Analysis:
        return analyse


class ETKS(ETKF, Smoother):
    """The ETKF, with each update also applied to earlier steps."""

    name: Literal["etks"] = "etks"  # type: ignore[assignment]
