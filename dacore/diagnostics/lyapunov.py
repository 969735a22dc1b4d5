"""Lyapunov exponents (Benettin et al. 1980), and their dimension (Kaplan and Yorke 1979).

Orthonormal perturbations are carried along the truth, and made orthonormal again after each step.
An exponent is the mean rate at which one of them grows, beyond the span of those before it.
"""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from dacore.compiler.jit import kernel, routine
from dacore.compiler.pulses import pulse
from dacore.diagnostics.base import Diagnostic
from dacore.diagnostics.watcher import Cycles
from dacore.errors import SpecError
from dacore.kernels.allocation import empty
from dacore.kernels.arrays import Array, Indices, Matrix, Vector
from dacore.kernels.linalg import add_scaled, dot, fill, scale
from dacore.methods.base import localization_of
from dacore.models import Model
from dacore.models.dynamics import Dynamics, forecast, set_clock, stops_in
from dacore.models.free import advanced
from dacore.models.sweeps import Sweeps, begin_trace, sweeps_of, tangents, trace
from dacore.spec.hint import Hint

if TYPE_CHECKING:
    from dacore.experiment.spec import Spec

_USUAL_COUNT = 100
_SETTLED = 10  # times that a perturbation grows by e
_LEAST_GROWTH = 1e-14  # in one step, beyond which rounding decides
_DIFFERENCE, _COARSE_DIFFERENCE = 1e-7, 1e-3  # of the state's size, in double and single precision


@routine(allocates=False)
def _remove_span(Q: Matrix, k: int) -> float:
    """From row k, that of the rows before it. Returns the length that is left."""
    for _ in range(2):  # as one pass leaves the rounding of what it removed
        for j in range(k):
            add_scaled(Q[k], -dot(Q[j], Q[k]), Q[j])
    return math.sqrt(dot(Q[k], Q[k]))


@routine(allocates=False, apart=True)
def _orthonormalise(Q: Matrix, free: Indices, growth: Vector) -> None:
    """Add the logarithm of each row's length. A row that has vanished gets a new direction."""
    for k in range(len(Q)):
        length = _remove_span(Q, k)
        growth[k] += math.log(_LEAST_GROWTH if length < _LEAST_GROWTH else length)
        for i in free if length < _LEAST_GROWTH else free[:0]:
            fill(Q[k], 0.0)
            Q[k, i] = 1.0
            length = _remove_span(Q, k)
            if length * length * len(free) > 0.5:
                break
        scale(Q[k], 1.0 / length)


@kernel
def _by_tangents(
    sweeps: Sweeps, starts: Matrix, steps: Indices, Q: Matrix, free: Indices, growth: Matrix
) -> None:
    for cycle in range(len(starts)):
        x = starts[cycle]
        begin_trace(sweeps, x, steps[cycle])
        for _ in range(steps[cycle + 1] - steps[cycle]):
            pulse(0, 1)
            trace(sweeps, x, 0, 1)
            tangents(sweeps, Q, 0, 1)
            _orthonormalise(Q, free, growth[cycle])


@kernel
def _by_differences(
    model: Dynamics,
    share: float,
    starts: Matrix,
    steps: Indices,
    Q: Matrix,
    free: Indices,
    growth: Matrix,
) -> None:
    (count, size), states = Q.shape, empty((Q.shape[1], len(Q) + 1))
    for cycle in range(len(starts)):
        x = starts[cycle]
        set_clock(model.stepping, steps[cycle])
        interval = steps[cycle + 1] - steps[cycle]
        stops = stops_in(model, interval)
        for _ in range(stops):
            pulse(0, 1)
            h = share * (math.sqrt(dot(x, x)) or 1.0)
            for i in range(size):
                fill(states[i], x[i])
                for k in range(count):
                    states[i, k] += h * Q[k, i]
            forecast(model, states, interval // stops)
            for i in range(size):
                x[i] = states[i, count]
                for k in range(count):
                    Q[k, i] = (states[i, k] - x[i]) / h
            _orthonormalise(Q, free, growth[cycle])


def kaplan_yorke(exponents: Vector, is_whole: bool) -> float:
    """NaN if only the leading ones are given, and their sum has not fallen below 0."""
    sums = np.append(0.0, exponents.cumsum())
    if not (sums < 0).any():
        return float(len(exponents)) if is_whole and np.isfinite(sums).all() else math.nan
    k = int(np.argmax(sums < 0)) - 1
    return float(k + sums[k] / -exponents[k])


def _follows_nature(spec: "Spec") -> bool:
    """Whether the truth is a run of equations that can be perturbed here."""
    link, nature = spec.correspondence, spec.nature
    is_alike = link.has_same_state and link.substeps == 1
    return (
        nature is not None
        and is_alike
        and not (nature.takes_whole_intervals or nature.forecasts_elsewhere)
    )


class Lyapunov(Diagnostic):
    """Per unit of model time, along the truth or else along the analyses."""

    name = "lyapunov"
    keys = ("lyapunov_count",)

    def __init__(self, spec: "Spec") -> None:
        count = spec.lyapunov_count or 1
        super().__init__(spec, count + 1)
        self.model: Model = (_follows_nature(spec) and spec.nature) or spec.working_model
        self.own: Model = vars(self.model).get("model", self.model)  # without estimated parameters
        size = self.model.layout().size
        self.Q, self.last = np.zeros((count, size)), np.full(size, np.nan)
        self.sweeps = sweeps_of(self.model, 1) if self.own.has_adjoint else None
        self.dynamics = None if self.sweeps else self.model.dynamics(count + 1, noisy=False)
        self.share = np.zeros(())  # of the state's size, for differences

    @classmethod
    def check(cls, spec: "Spec") -> None:
        size = spec.layout.size
        spec.lyapunov_count = spec.lyapunov_count or min(size, _USUAL_COUNT)
        if spec.lyapunov_count > size:
            raise SpecError("lyapunov_count", f"the model has only {size:,}; use at most that")

    @classmethod
    def forecasts(cls, spec: "Spec") -> int:
        if _follows_nature(spec) and spec.model.takes_whole_intervals:
            return 0
        return (1 + (spec.lyapunov_count or 0)) * max(spec.length - (not spec.origin), 0)

    @classmethod
    def held_numbers(cls, spec: "Spec") -> int:
        return spec.working_layout.size * (1 + (spec.lyapunov_count or 0))

    @classmethod
    def block_numbers(cls, spec: "Spec") -> int:
        return 2 * (spec.working_layout.size + (spec.lyapunov_count or 0))

    def state(self) -> dict[str, Array]:
        return super().state() | self.carried()

    def carried(self) -> dict[str, Array]:
        return {
            "lyapunov.directions": self.Q,
            "lyapunov.last": self.last,
            "lyapunov.share": self.share,
        }

    def _path(self, cycles: Cycles) -> Matrix:
        """The truth, and the analysis for whatever that lacks."""
        assert cycles.working
        path = cycles.working.analysis[:, : len(self.last)].copy()
        if self.spec.has_truth:
            np.copyto(path[:, : self.spec.layout.size], cycles.truth, where=~np.isnan(cycles.truth))
        return path

    def _begin(self, x: Vector, step: int, free: Indices) -> None:
        """The same directions in every run. Estimated parameters are not perturbed."""
        draws = np.random.default_rng(0).standard_normal((len(free), len(self.Q)))
        directions = np.linalg.qr(draws)[0].T
        self.Q[: len(directions), free] = directions
        self.share[...] = _DIFFERENCE
        if self.own.takes_whole_intervals or self.own.forecasts_elsewhere:
            self.share[...] = math.sqrt(_DIFFERENCE * _COARSE_DIFFERENCE)
        elif self.dynamics is not None:
            end = advanced(self.model, x, 1, step)[free]
            self.share[...] = (
                _COARSE_DIFFERENCE if (end.astype(np.float32) == end).all() else _DIFFERENCE
            )
        else:
            self.own.rounding_at(x[: self.spec.layout.size], step)  # which checks a user's tangent

    def measure(self, cycles: Cycles) -> Array:
        free = np.arange(self.spec.layout.size)
        if self.spec.has_programs:
            free = free[cycles.unmasked]
        path, first = np.vstack([self.last, self._path(cycles)]), int(np.isnan(self.last[0]))
        self.last[:] = path[-1]
        if first:  # the run's start is not known here
            self._begin(path[1], int(cycles.steps[1]), free)
        Q, growth = self.Q[: len(free)], np.zeros((cycles.length, len(self.Q)))
        given = path[first:-1], cycles.steps[first:], Q, free, growth[first:]
        if self.sweeps:
            _by_tangents(self.sweeps, *given)
        elif self.dynamics:
            _by_differences(self.dynamics, float(self.share), *given)
        growth[:, len(Q) :] = -np.inf
        rows = np.column_stack(
            [np.where(np.isnan(growth), np.inf, growth), np.diff(cycles.steps) * self.spec.model.dt]
        )
        rows[:first] = np.nan
        return rows

    def _spectrum(self) -> tuple[Vector, Vector]:
        """The exponents, largest first, and their standard errors."""
        means, errors = self.batches.means(), self.batches.standard_errors()
        order = np.argsort(-means[:-1])
        return means[order] / means[-1], errors[order] / means[-1]

    def _not_negative(self) -> int:
        """Those that are 0 within their error count. Every flow has one, so it gets two errors."""
        exponents, errors = self._spectrum()
        nearest = int(np.argmin(np.nan_to_num(np.abs(exponents), nan=np.inf)))
        is_zero = abs(exponents[nearest]) <= max(2 * errors[nearest], 1e-9)
        return max((nearest + 1) * bool(is_zero), int((exponents > -np.nan_to_num(errors)).sum()))

    def summary(self) -> dict[str, Any]:
        exponents, errors = self._spectrum()
        is_known = np.isfinite(exponents[0])
        found = {
            "exponents": exponents.tolist(),
            "dimension": kaplan_yorke(exponents, len(exponents) == self.spec.layout.size),
            "errors": errors.tolist(),
            "not_negative": self._not_negative() if is_known else None,
        }
        return {self.name: found}

    def _beside_members(self, count: int, is_exact: bool) -> str:
        method = self.spec.method
        if not (members := method.ensemble_size) or method.weighs:
            return ""
        span = f" The {members:,} members span {members - 1:,} directions"
        if members > count:
            return f"{span}, which is enough to follow them." * is_exact
        if localization_of(method):
            return f"{span}, so the filter relies on its localisation."
        local = ", or localise" * self.spec.layout.gridded
        return f"{span}, which is too few: use at least {count + 1:,} members{local}."

    def remarks(self) -> Iterator[Hint]:
        spec, found = self.spec, self.summary()[self.name]
        if (count := found["not_negative"]) is None:
            return
        computed, size = len(found["exponents"]), spec.layout.size
        is_exact = count < computed or computed == size
        amount = f"{count:,}" if is_exact else f"At least {count:,}"
        whose = "the model's" if not (spec.truth.model and _follows_nature(spec)) else "nature's"
        verb = "is" if count == 1 else "are"
        yield Hint(
            f"{amount} of {whose} {size:,} Lyapunov exponents {verb} not negative."
            + self._beside_members(count, is_exact)
        )
        growth = found["exponents"][0] * self.batches.sums[:, -1].sum()
        if growth < _SETTLED and found["exponents"][0] > 2 * found["errors"][0]:
            yield Hint(
                f"The fastest mode grew only {math.exp(growth):,.1f} times. Unless the model "
                "is linear, that is too little for the exponents to settle: use more cycles."
            )
        if math.isnan(found["dimension"]) and computed < min(size, 5000):
            more = min(3 * computed, size, 5000)
            yield Hint(
                f"The first {computed:,} exponents are too few to give the dimension.",
                {"lyapunov_count": more},
            )
