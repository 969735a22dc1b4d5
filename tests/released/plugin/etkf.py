"""The ensemble transform Kalman filter (Bishop et al. 2001; Hunt et al. 2007), and its smoother."""

import math
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from dacore.errors import SpecError
from dacore.kernels.arrays import Matrix, Random, Vector
from dacore.kernels.jit import pointer
from dacore.kernels.linalg import add_scaled, add_times, copy, product, times, transposed
from dacore.kernels.observations import Batch, departures, observed_columns
from dacore.kernels.solving import inverse_root, solve_shifted
from dacore.methods.base import Setting, Situation
from dacore.methods.filter import Filter
from dacore.methods.parts.ensemble import Analyse
from dacore.methods.parts.localization import Localization, Taper


@pointer
def analyse(mean: Vector, x: Matrix, batch: Batch, taper: Taper, random: Random) -> None:
    """With Y = R^-1/2 H X / sqrt(N - 1), d = R^-1/2 (y - H mean) and T = (I + Y'Y)^-1/2:

        mean += X T T Y' d / sqrt(N - 1),    X = X T.

    With fewer observations than members, S = (I + Y Y')^-1/2 is the smaller root, and
    T = I - Y' (I + S)^-1 S S Y.
    """
    norm = 1.0 / math.sqrt(x.shape[1] - 1)
    y, d = observed_columns(batch, x, norm), np.empty(len(batch.value))
    departures(batch, mean, d)
    y_t = transposed(y)
    if len(y) >= x.shape[1]:
        t = inverse_root(product(y_t, y))
        copy(product(x, t), x)
        add_times(mean, norm, x, times(t, times(y_t, d)))
    else:
        s = inverse_root(product(y, y_t))
        cross, solved = product(x, y_t), product(s, s)
        add_times(mean, norm, cross, times(solved, d))
        solve_shifted(s, solved)
        add_scaled(x, -1.0, product(product(cross, solved), y))


class ETKF(Filter):
    """Ensemble transform Kalman filter, with the symmetric square root."""

    name: Literal["etkf"] = "etkf"
    localization: Localization | None = Field(None, json_schema_extra={"x-refused": True})

    def complete(self, situation: Situation) -> None:
        if self.localization:
            raise SpecError("localization", f"{self.name} is global; use l{self.name} to localise")
        super().complete(situation)

    def analysis(self, setting: Setting) -> Analyse:
        return analyse


class ETKS(ETKF):
    """The ETKF, with each update also applied back to the previous observation time."""

    smooths: ClassVar[bool] = True

    name: Literal["etks"] = "etks"  # type: ignore[assignment]
