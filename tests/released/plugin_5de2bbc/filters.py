"""An ensemble filter is one function. It updates the mean and the anomalies X, (row, member)."""

import math
from typing import ClassVar, Literal

import numpy as np

from dacore.plugin import (
    Analysis,
    Batch,
    Filter,
    Matrix,
    Random,
    RunContext,
    SpecError,
    Taper,
    ValidationContext,
    Vector,
    dot,
    innovation,
    inverse_times,
    observed,
    observed_anomalies,
    routine,
    weight_on_row,
)


@routine
def half_gain(mean: Vector, X: Matrix, batch: Batch, taper: Taper, random: Random) -> None:
    Y, d = observed_anomalies(batch, X), innovation(batch, mean)
    gain = X @ inverse_times(Y.T @ Y, Y.T)
    mean += (1.0 / math.sqrt(X.shape[1] - 1)) * (gain @ d)
    X -= 0.5 * (gain @ Y)


class GlobalDEnKF(Filter):
    """The deterministic EnKF of Sakov and Oke (2008), without localisation."""

    name: Literal["global_denkf"] = "global_denkf"

    def complete(self, situation: ValidationContext) -> None:
        if self.localization:
            raise SpecError("localization", "global_denkf does not localise; use serial_enkf")
        super().complete(situation)

    def analysis(self, setting: RunContext) -> Analysis:
        return half_gain


@routine
def one_at_a_time(mean: Vector, X: Matrix, batch: Batch, taper: Taper, random: Random) -> None:
    members = X.shape[1]
    seen, misfits = np.empty(members), np.empty(members)
    for i in range(len(batch.value)):
        std, d = 1.0 / batch.weight[i], batch.value[i] - observed(batch, i, mean)
        for m in range(members):
            seen[m] = observed(batch, i, X[:, m])
            misfits[m] = std * random.standard_normal() - seen[m]
        centre, variance = misfits.mean(), dot(seen, seen) + (members - 1) * std**2
        for row in range(len(X)):
            gain = weight_on_row(taper, batch, i, row) * dot(X[row], seen) / variance
            mean[row] += gain * d
            for m in range(members):
                X[row, m] += gain * (misfits[m] - centre)


class SerialEnKF(Filter):
    """Perturbed observations, taken one at a time."""

    localises_on_any_grid: ClassVar[bool] = True

    name: Literal["serial_enkf"] = "serial_enkf"

    def complete(self, situation: ValidationContext) -> None:
        if situation.correlated_errors:
            raise SpecError("name", "serial_enkf needs independent errors; use global_denkf")
        super().complete(situation)

    def analysis(self, setting: RunContext) -> Analysis:
        return one_at_a_time
