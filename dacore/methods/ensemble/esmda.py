"""The ensemble smoother with multiple data assimilation (Emerick and Reynolds 2013).

The members' initial states and parameters meet the whole record n times, with the errors n R:

    X += X Y' (Y Y' + n (N - 1) I)^-1 (D + sqrt(n) E)

Y holds the anomalies of the whitened predictions, D each member's whitened departures, and E
centred standard normal draws. Localisation multiplies the gain by a taper, element by element.
"""

import math
from typing import Any, Literal

import numpy as np
from pydantic import Field, model_validator

from dacore.compiler.jit import kernel
from dacore.errors import SpecError, within
from dacore.kernels.algebra import dense, inverse_times
from dacore.kernels.arrays import Array, Matrix, Vector
from dacore.kernels.roots import NO_ROOT
from dacore.methods.base import Assimilator, Ranges, RunContext, ValidationContext
from dacore.methods.ensemble.enkf import tapered_product
from dacore.methods.ensemble.inverting import ByCorrelation, gain_weights
from dacore.methods.ensemble.passes import WholePasses, WholeRecord
from dacore.models import Model
from dacore.models.dynamics import IS_FIELD
from dacore.observing.batch import Batch, Observations
from dacore.observing.localization import Localization, half_width_ranges
from dacore.observing.tapers import Taper
from dacore.spec.base import Integer, Section, refuse_given


@kernel
def _increments(x: Matrix, y: Matrix, misfits: Matrix, passes: int) -> Matrix:
    """Solved in the smaller of observation and ensemble space."""
    norm = 1.0 / math.sqrt(passes * (x.shape[1] - 1))
    Y, D = norm * dense(y), norm * dense(misfits)
    Yt = Y.T
    if len(y) < x.shape[1]:
        return (x @ Yt @ inverse_times(Y @ Yt, D)).array  # type: ignore[no-any-return]
    return (x @ inverse_times(Yt @ Y, Yt @ D)).array  # type: ignore[no-any-return]


@kernel
def _tapered(x: Matrix, gains: Matrix, batch: Batch, taper: Taper, misfits: Matrix) -> Matrix:
    return tapered_product(x, gains, batch, taper, misfits)


def _centred(rows: Matrix) -> Matrix:
    return np.asarray(rows - rows.mean(axis=1, keepdims=True))


def _as_one_batch(block: Observations) -> Batch:
    """It only says where each observation of the record lies."""
    is_used = np.arange(block.left.shape[1]) < block.sizes[:-1, None]
    parts: Any = block.left, block.right, block.fraction
    left, right, fraction = (one[:-1].reshape(*is_used.shape, -1)[is_used].ravel() for one in parts)
    return Batch(left, right, fraction, np.zeros(len(left)), np.ones(len(left)), NO_ROOT)


class CorrelationTaper(Section):
    threshold: float | None = Field(
        None, ge=0, lt=1, description="Weaker correlations count as none. Default: 2 / sqrt(N)."
    )


class _Passes(WholePasses):
    def __init__(self, method: "ESMDA", setting: RunContext) -> None:
        super().__init__(method.ensemble(setting), setting, method.iterations)
        self.by_correlation, local = method.by_correlation, method.localization
        layout, located = setting.model.layout(), setting.has_coordinates
        self.taper = local.compiled(layout, setting.quantities, located) if local else None

    def _localised(self, block: Observations, x: Matrix, y: Matrix, misfits: Matrix) -> Matrix:
        """A parameter that is one number has no place, and so no taper by distance."""
        norm, model = 1 / math.sqrt(self.total * (x.shape[1] - 1)), self.ensemble.model
        gains = np.ascontiguousarray(norm * gain_weights(norm * y.T).T)
        if self.taper is None:
            assert self.by_correlation
            blocks = ByCorrelation(self.by_correlation.threshold).blocks(x.T, y.T)
            return np.vstack([(taper.T * (x[own] @ gains.T)) @ misfits for own, _, taper in blocks])
        increments = _tapered(x, gains, _as_one_batch(block), self.taper, misfits)
        for k in np.flatnonzero(model.estimated[:, IS_FIELD] == 0):
            first = len(model.column) + k * self.taper.cells
            increments[first : first + self.taper.cells] = x[first] @ gains.T @ misfits
        return increments

    def update(self, block: Observations, y: Matrix, d: Vector, replaced: Array) -> None:
        errors, x = _centred(self.setting.random.standard_normal(y.shape)), _centred(self.start)
        misfits = d[:, None] - y + math.sqrt(self.total) * errors
        if self.taper or self.by_correlation:
            self.start += self._localised(block, x, y, misfits)
        else:
            self.start += _increments(x, y, misfits, self.total)


def _is_none(given: Any) -> bool:
    return given is None


class ESMDA(WholeRecord):
    """Ensemble smoother with multiple data assimilation: fits the start and parameters at once."""

    name: Literal["esmda"] = "esmda"
    iterations: Integer = Field(4, ge=1, le=1000, description="Times that the record is used.")
    localization: Localization | None = Field(None, exclude_if=_is_none)
    by_correlation: CorrelationTaper | None = Field(
        None, exclude_if=_is_none, description="Localises by the sample correlations instead."
    )

    @model_validator(mode="before")
    @classmethod
    def _as_for_invert(cls, data: Any) -> Any:
        """Which writes `localization: {by: correlation}`."""
        local = data.get("localization") if isinstance(data, dict) else None
        if not (isinstance(local, dict) and local.get("by") in ("distance", "correlation")):
            return data
        rest = {key: value for key, value in local.items() if key != "by"}
        if local["by"] == "distance":
            return data | {"localization": rest}
        return data | {"localization": None, "by_correlation": rest}

    def complete(self, situation: ValidationContext) -> None:
        super().complete(situation)
        if self.localization:
            refuse_given(self, ("by_correlation",), "beside `localization`")
            with within("localization"):
                self.localization.check(situation.model, situation.observed)
        if situation.correlated_errors and (self.localization or self.by_correlation):
            problem = "esmda cannot localise correlated observation errors"
            raise SpecError("localization", f"{problem}; remove it, or give independent errors")

    def tuning_ranges(self, model: Model) -> Ranges:
        widths = half_width_ranges(self.localization, model) if self.localization else {}
        return super().tuning_ranges(model) | widths

    def start(self, setting: RunContext) -> Assimilator:
        return _Passes(self, setting).assimilator()
