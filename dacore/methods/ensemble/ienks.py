"""The iterative ensemble Kalman smoother (Sakov, Oliver and Bertino 2012; Bocquet and Sakov 2014).

An ensemble (x, X) lags `window` cycles behind. Each pass forecasts the members x + X (w + T) to the
present, and improves w and T by a step of Gauss-Newton, or of Emerick and Reynolds's annealing.
"""

import math
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from dacore.compiler.jit import kernel, routine
from dacore.compiler.pulses import pulse
from dacore.errors import SpecError
from dacore.kernels.algebra import Dense, dense, eigen, identity, shifted_power
from dacore.kernels.allocation import empty, zeros
from dacore.kernels.arrays import Indices, Matrix, Random, Vector
from dacore.kernels.linalg import copy, dot, is_finite
from dacore.methods.base import Assimilator, Ranges, RunContext, ValidationContext, WrongMethod
from dacore.methods.ensemble.cycle import (
    Ensemble,
    begin_update,
    forecast_working,
    join_members,
    record_cycle,
    split,
)
from dacore.methods.ensemble.enkf_n import hyperprior
from dacore.methods.ensemble.filter import EnsembleMethod, assimilator_of
from dacore.methods.ensemble.inflation import PosteriorInflation, rotate, scale_variables
from dacore.methods.ensemble.innovations import log_likelihood
from dacore.methods.ensemble.smoother import push
from dacore.methods.record import Record
from dacore.models import Model
from dacore.models.dynamics import forecast, set_clock
from dacore.observing.batch import Observations, batch_at, innovation, observed_columns
from dacore.observing.operator import predict_members
from dacore.observing.settling import likelihood_correction
from dacore.spec.base import Integer, Positive
from dacore.spec.layout import Layout


class Lagged(NamedTuple):
    members: Matrix
    times: Indices  # the steps of the last `window` cycles. The members lie at the first.
    iterations: int
    anneals: bool
    certainty: float  # 0 without the finite-size correction
    inflation: Vector  # for each variable
    rotates: bool


@routine
def _gauss_newton(G: Dense, d: Dense, w: Dense, certainty: float) -> tuple[Dense, Dense, Dense]:
    """dw, T and T^-1, where G is the observations' sensitivity to w."""
    Gt, N = G.T, len(w.array)
    eigenvalues, V = eigen(Gt @ G)
    zeta = N - 1.0
    if certainty > 0.0:
        c, e = hyperprior(eigenvalues, certainty)
        zeta = c / (e + dot(w.array, w.array))
    root = shifted_power(eigenvalues, V, zeta, -0.5)  # A^-1/2, with A = G'G + zeta I
    inverse = (1 / math.sqrt(N - 1)) * shifted_power(eigenvalues, V, zeta, 0.5)
    return root @ (root @ (Gt @ d - zeta * w)), math.sqrt(N - 1) * root, inverse


@routine
def _annealed(S: Dense, d: Dense, T: Dense, passes: int) -> tuple[Dense, Dense]:
    """dw and T, after an analysis with the error covariance `passes` R."""
    St, shift = S.T, passes * (len(T.array) - 1.0)
    eigenvalues, V = eigen(St @ S)
    root = shifted_power(eigenvalues, V, shift, -0.5)
    return T @ (root @ (root @ (St @ d))), math.sqrt(shift) * (T @ root)


@routine
def _forecast(
    ensemble: Ensemble,
    times: Indices,
    block: Observations,
    cycle: int,
    record: Record,
    random: Random,
) -> tuple[Vector, Matrix]:
    """From the first of these steps to the present."""
    set_clock(ensemble.model.stepping, times[0])
    if ensemble.model.takes_whole_intervals:
        for k in range(1, len(times)):
            forecast(ensemble.model, ensemble.members, times[k] - times[k - 1])
    else:
        forecast(ensemble.model, ensemble.members, times[-1] - times[0])
    return forecast_working(ensemble, block, cycle, record, random)


@routine
def _iterate(
    ensemble: Ensemble,
    lagged: Lagged,
    block: Observations,
    cycle: int,
    f: Vector,
    forecasts: Matrix,
    record: Record,
    random: Random,
) -> tuple[Vector, Matrix]:
    """Smooth the lagged members, given the first pass's forecast. Returns the analysis."""
    (size, N), batch = lagged.members.shape, batch_at(block, cycle)
    x, X, F = empty(size), dense(empty((size, N))), dense(ensemble.prior)
    split(lagged.members, x, X.array)
    w, dw = dense(zeros(N)), dense(zeros(N))
    T, before, inverse = identity(N), identity(N), identity(N)
    for iteration in range(lagged.iterations):
        pulse(iteration, lagged.iterations)
        if iteration > 0:
            join_members(ensemble, (x + X @ w).array, (X @ T).array)
            f, forecasts = _forecast(ensemble, lagged.times, block, cycle, record, random)
            predict_members(block.operator, batch, block.elapsed[cycle], f, forecasts)
        S, d, before = dense(observed_columns(batch, forecasts, 1.0)), innovation(batch, f), T
        if lagged.anneals:
            dw, T = _annealed(S, d, T, lagged.iterations)
        else:
            dw, T, inverse = _gauss_newton(S @ inverse, d, w, lagged.certainty)
        w += dw
    smoothed = (X @ T).array
    scale_variables(smoothed, lagged.inflation, size)
    if lagged.rotates:
        rotate(smoothed, random)
    join_members(ensemble, (x + X @ w).array, smoothed)
    copy(ensemble.members, lagged.members)
    return (f[:size] + F @ dw).array, (forecasts[:size] + F @ (T - before)).array


@kernel
def _assimilate(
    ensemble: Ensemble, lagged: Lagged, block: Observations, record: Record, random: Random
) -> int:
    for cycle in range(len(block.steps)):
        start = lagged.times[0]
        copy(lagged.members, ensemble.members)
        mean, x = _forecast(ensemble, lagged.times, block, cycle, record, random)
        if begin_update(ensemble, block, cycle, mean, x, record):
            record.log_likelihood[cycle] = log_likelihood(batch_at(block, cycle), mean, x)
            record.log_likelihood[cycle] += likelihood_correction(block, cycle)
            mean, x = _iterate(ensemble, lagged, block, cycle, mean, x, record, random)
            join_members(ensemble, mean, x)
        push(lagged.times, block.elapsed[cycle])
        set_clock(ensemble.model.stepping, start)
        forecast(ensemble.model, lagged.members, lagged.times[0] - start)
        if not (record_cycle(ensemble, mean, x, record, cycle) and is_finite(lagged.members)):
            return cycle
    return len(block.steps)


def refuse_model_error(name: str, situation: ValidationContext) -> None:
    model = situation.model
    smoother = "letks" if model.layout().gridded and not situation.correlated_errors else "etks"
    if model.noise and type(model).model_fields["noise"].default_factory:
        problem = f"{name} assumes a perfect model, and {model.name} is driven by noise"
        raise WrongMethod(problem, [smoother])
    if model.noise:
        remedy = "remove model.noise, or give it to truth.model alone"
        raise WrongMethod(f"{name} assumes a perfect model", [smoother], remedy)
    if situation.drifts:
        raise WrongMethod(f"{name} assumes constant parameters", [smoother], "remove `drift`")


class IEnKS(EnsembleMethod):
    """Iterative ensemble Kalman smoother: for strong nonlinearity, without an adjoint."""

    name: Literal["ienks"] = "ienks"
    inflation: PosteriorInflation = Field(default_factory=PosteriorInflation)
    rotate: bool = Field(False, description="Rotate the anomalies at random after each update.")
    window: Integer = Field(1, ge=1, description="Cycles by which the smoothed ensemble lags.")
    iterations: Integer = Field(10, ge=1, le=1000, description="Passes for each observation time.")
    mda: bool = Field(False, description="Anneal: assimilate `iterations` times, with that many R.")
    certainty: Positive | None = Field(None, description="Find the inflation, as enkf_n does.")

    @property
    def looks_back(self) -> int:
        return self.window

    def forecasts(self, intervals: int) -> int:
        """Each pass crosses the window, and then the lagged members move on by one interval."""
        filling = min(self.window, intervals)
        crossed = filling * (filling + 1) // 2 + (intervals - filling) * self.window
        return self.ensemble_size * (
            self.iterations * crossed + max(intervals - self.window + 1, 0)
        )

    def shaping_keys(self) -> dict[str, Any]:
        return {"window": self.window}

    def complete(self, situation: ValidationContext) -> None:
        if self.mda and self.certainty:
            raise SpecError("certainty", "has no effect with `mda`; remove one of them")
        refuse_model_error(self.name, situation)
        super().complete(situation)

    def tuning_ranges(self, model: Model) -> Ranges:
        if self.certainty:
            return {"certainty": (0.3, 6.0)}
        return self.inflation.ranges("posterior", 1.0, 1.6)

    def workspace(self, layout: Layout, observed: int, window: int, interval: int) -> int:
        own = self.ensemble_size * (8 * layout.size + 16 * self.ensemble_size) + self.window
        return super().workspace(layout, observed, window, interval) + own

    def start(self, setting: RunContext) -> Assimilator:
        ensemble, times = self.ensemble(setting), np.zeros(self.window, np.int64)
        keys = (
            self.iterations,
            self.mda,
            self.certainty or 0.0,
            self.inflation.of("posterior", setting.model.layout().variables),
            self.rotate,
        )
        lagged = Lagged(ensemble.members.copy(), times, *keys)
        return assimilator_of(
            ensemble,
            lambda block, record: _assimilate(ensemble, lagged, block, record, setting.random),
            {"lagged": lagged.members, "times": times},
            past_steps=times,
        )
