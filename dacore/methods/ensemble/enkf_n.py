"""The finite-size filter (Bocquet 2011; Bocquet, Raanes and Hannart 2015).

It is an ETKF whose prior term is zeta w'w in place of (N - 1) w'w, and so finds its own inflation.
"""

import math
from typing import Literal

from pydantic import Field

from dacore.compiler.jit import routine
from dacore.errors import SpecError
from dacore.kernels.algebra import dense, eigen, shifted_power
from dacore.kernels.arrays import Matrix, Random, Vector
from dacore.kernels.linalg import gram_of, transposed_times
from dacore.methods.base import Ranges, RunContext, ValidationContext
from dacore.methods.ensemble.analysis import AnalysisContext, AnalysisInContext
from dacore.methods.ensemble.filter import REFUSED, Filter
from dacore.methods.ensemble.innovations import is_tall
from dacore.models import Model
from dacore.observing.batch import Batch
from dacore.observing.localization import Localization
from dacore.observing.tapers import Taper
from dacore.spec.base import Positive
from dacore.spec.layout import Layout


@routine(allocates=False)
def hyperprior(eigenvalues: Vector, certainty: float) -> tuple[float, float]:
    """c and e of zeta = c / (e + w'w). With m, observations that say nothing inflate nothing."""
    N, g = len(eigenvalues), 0.0
    for value in eigenvalues:
        g += (N - 1) / (value + N - 1) / N
    m = (1 - 1 / N**2) ** (g / 2)
    return certainty * m * N, certainty * (1 + 1 / N) / m


@routine(allocates=False)
def _fixed_point(eigenvalues: Vector, b: Vector, certainty: float) -> float:
    """From w = 0, repeat w = b / (eigenvalues + zeta(w)). Other fixed points may exist."""
    c, e = hyperprior(eigenvalues, certainty)
    zeta = c / e
    for _ in range(1000):
        ww, before = 0.0, zeta
        for i in range(len(b)):
            ww += (b[i] / (eigenvalues[i] + zeta)) ** 2
        zeta = c / (e + ww)
        if not abs(zeta - before) >= 1e-12 * zeta:
            break
    return zeta


@routine
def analyse(
    mean: Vector, x: Matrix, batch: Batch, taper: Taper, random: Random, context: AnalysisContext
) -> float:
    X, seen, norm = dense(x), context.seen, math.sqrt(x.shape[1] - 1)  # S = norm Y
    eigenvalues, V = eigen(norm**2 * dense(seen.gram if is_tall(seen) else gram_of(seen.Y)))
    b = norm * dense(transposed_times(seen.Y, seen.d))
    zeta = _fixed_point(eigenvalues, (V.T @ b).array, context.settings[0])
    T = shifted_power(eigenvalues, V, zeta, -0.5)  # (S'S + zeta I)^-1/2
    X @= T
    mean += X @ (T @ b)
    X *= norm
    return math.nan


class EnKFN(Filter):
    """Finite-size ensemble Kalman filter: an ETKF that finds its own inflation."""

    name: Literal["enkf_n"] = "enkf_n"
    localization: Localization | None = Field(None, json_schema_extra=REFUSED)
    certainty: Positive = Field(1.0, description="Trust in the prior's spread; 2 inflates less.")

    def complete(self, situation: ValidationContext) -> None:
        self.refuse_localization(situation.model, "letkf")
        if self.inflation.adaptive:
            raise SpecError("inflation.adaptive", "enkf_n finds its own inflation; remove it")
        super().complete(situation)

    def tuning_ranges(self, model: Model) -> Ranges:
        return {"certainty": (0.3, 6.0)}

    def workspace(self, layout: Layout, observed: int, window: int, interval: int) -> int:
        return super().workspace(layout, observed, window, interval) + 10 * self.ensemble_size**2

    def settings(self, setting: RunContext) -> list[float]:
        return [self.certainty]

    def analysis(self, setting: RunContext) -> AnalysisInContext:
        return analyse
