"""The ensemble transform Kalman filter (Bishop et al. 2001; Hunt et al. 2007), and its smoother."""

import math
from typing import Literal

from pydantic import Field

from dacore.compiler.jit import routine
from dacore.kernels.algebra import dense, inverse_root, inverse_times
from dacore.kernels.arrays import Matrix, Random, Vector
from dacore.kernels.linalg import transposed_times
from dacore.methods.base import RunContext, ValidationContext
from dacore.methods.ensemble.analysis import Analysis, AnalysisContext, standalone
from dacore.methods.ensemble.filter import REFUSED, Filter
from dacore.methods.ensemble.innovations import Innovations, is_tall
from dacore.methods.ensemble.smoother import Smoother
from dacore.observing.batch import (
    Batch,
)
from dacore.observing.localization import Localization
from dacore.observing.tapers import Taper


@routine(apart=True)
def _in_ensemble_space(mean: Vector, x: Matrix, seen: Innovations) -> None:
    X, T = dense(x), inverse_root(seen.gram)  # (I + Y'Y)^-1/2
    X @= T
    mean += X @ ((x.shape[1] - 1) ** -0.5 * (T @ transposed_times(seen.Y, seen.d)))


@routine(apart=True)
def _in_observation_space(mean: Vector, x: Matrix, seen: Innovations) -> None:
    """With S = (I + Y Y')^-1/2, the same T is I - Y' (I + S)^-1 S S Y."""
    X, Y, S = dense(x), dense(seen.Y), inverse_root(seen.gram)
    cross, SS = X @ Y.T, S @ S
    mean += cross @ ((x.shape[1] - 1) ** -0.5 * (SS @ seen.d))
    X -= cross @ inverse_times(S, SS) @ Y


@routine
def transform(
    mean: Vector, x: Matrix, batch: Batch, taper: Taper, random: Random, context: AnalysisContext
) -> float:
    if is_tall(context.seen):
        _in_ensemble_space(mean, x, context.seen)
    else:
        _in_observation_space(mean, x, context.seen)
    return math.nan


analyse = standalone(transform)


class ETKF(Filter):
    """Ensemble transform Kalman filter, with the symmetric square root."""

    name: Literal["etkf"] = "etkf"
    localization: Localization | None = Field(None, json_schema_extra=REFUSED)

    def complete(self, situation: ValidationContext) -> None:
        self.refuse_localization(situation.model, "letks" if self.smooths else "letkf")
        super().complete(situation)

    def analysis(self, setting: RunContext) -> Analysis:
        return analyse


class ETKS(ETKF, Smoother):
    """The ETKF, with each update also applied to earlier steps."""

    name: Literal["etks"] = "etks"  # type: ignore[assignment]
