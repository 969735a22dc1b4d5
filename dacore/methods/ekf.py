"""The extended Kalman filter (Jazwinski 1970), with the exact derivative M of the model's step.

forecast    x <- m(x),    P <- M P M' + Q
analysis    x <- x + K (y - h(x)),    P <- P - K H P,    K = P H' (H P H' + R)^-1
"""

import math
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from dacore.compiler.jit import kernel, routine
from dacore.kernels.algebra import dense, identity
from dacore.kernels.arrays import Matrix, Vector
from dacore.kernels.linalg import add_identity, copy, dot, is_finite, transposed
from dacore.kernels.roots import as_matrix
from dacore.kernels.solving import cholesky, solve_lower
from dacore.methods.base import (
    Assimilator,
    Method,
    Ranges,
    RunContext,
    ValidationContext,
    WrongMethod,
)
from dacore.methods.ensemble.inflation import Factor, PosteriorInflation
from dacore.methods.ensemble.innovations import log_density
from dacore.methods.record import Record, keeps_influence, keeps_trajectory, write_influence
from dacore.models import Model
from dacore.models.dynamics import clip, drift_of, has_noise_formulas, noise_factors, parameter_row
from dacore.models.sweeps import Sweeps, begin_trace, sweeps_of, tangents, trace
from dacore.observing.batch import Observations, batch_at, has_laws, without_correlation
from dacore.observing.operator import (
    jacobian_columns,
    linearise_at,
    predicted_rows,
    predicted_value,
    slopes_for,
)
from dacore.observing.outliers import is_outlier, leave_out
from dacore.observing.settling import likelihood_correction, settle
from dacore.spec.layout import Layout

_LARGEST = 5000  # elements of the state


class Kalman(NamedTuple):
    x: Vector
    P: Matrix
    Q: Matrix  # no rows without model noise
    sweeps: Sweeps
    prior: Vector  # the factor of each element
    posterior: Vector
    outlier_threshold: float


@routine(allocates=False)
def _add_drift(kalman: Kalman) -> None:
    model = kalman.sweeps.model
    for k in range(len(model.estimated)):
        first, stop = parameter_row(model, k), parameter_row(model, k + 1)
        variance = drift_of(model, k, kalman.x[first]) ** 2
        for i in range(first, stop):
            for j in range(first, stop):
                kalman.P[i, j] += variance


@routine
def _forecast(kalman: Kalman, block: Observations, cycle: int, record: Record) -> None:
    """Without Q, one M serves all the steps."""
    x, P, steps = kalman.x, dense(kalman.P), block.steps[cycle]
    begin_trace(kalman.sweeps, x, block.elapsed[cycle] - steps)
    if steps > 0:
        _add_drift(kalman)
    model = kalman.sweeps.model
    factors = np.empty((steps, len(model.noise_sources)))
    for step in range(steps):
        trace(kalman.sweeps, x, step, step + 1)
        if has_noise_formulas(model):
            clock = block.elapsed[cycle] - steps + step + 1
            noise_factors(model, x.reshape(len(x), 1), 0, clock, factors[step])
        if keeps_trajectory(record):
            copy(x, record.trajectory[record.trajectory_starts[cycle] + step])
    stride = 1 if len(kalman.Q) > 0 else max(steps, 1)
    for step in range(0, steps, stride):
        Mt = identity(len(x))
        tangents(kalman.sweeps, Mt.array, step, step + stride)
        moved = Mt.T @ P @ Mt
        copy((0.5 * (moved + moved.T)).array, kalman.P)
        for i in range(factors.shape[1]):
            kalman.P[i, i] += kalman.Q[i, i] * factors[step, i] ** 2
        if len(kalman.Q) > 0 and not has_noise_formulas(model):
            P += kalman.Q


@routine(allocates=False)
def _inflate(P: Matrix, factors: Vector) -> None:
    for i in range(len(P)):
        for j in range(len(P)):
            P[i, j] *= factors[i] * factors[j]


@routine
def _observed(
    kalman: Kalman, block: Observations, cycle: int, whitens: bool
) -> tuple[Vector, Matrix, Matrix]:
    """y - h(x), H P and H P H', over the errors' deviations, or else whitened."""
    batch = batch_at(block, cycle) if whitens else without_correlation(batch_at(block, cycle))
    slopes, d = slopes_for(block.operator, batch), np.empty(len(batch.value))
    linearise_at(block.operator, batch, block.elapsed[cycle], kalman.x, slopes, d)
    HP = jacobian_columns(block.operator, batch, slopes, kalman.P, 1.0)
    return d, HP, jacobian_columns(block.operator, batch, slopes, transposed(HP), 1.0)


@routine
def _settle(kalman: Kalman, block: Observations, cycle: int) -> None:
    batch, HPH = batch_at(block, cycle), _observed(kalman, block, cycle, False)[2]
    for i in range(len(batch.value)):
        mean = predicted_value(block.operator, batch, i, block.elapsed[cycle], kalman.x)
        settle(block, cycle, i, mean, max(HPH[i, i], 0.0) / batch.weight[i] ** 2)


@routine
def _screen(kalman: Kalman, block: Observations, cycle: int, record: Record) -> None:
    """Record the variance of what an operator predicts, and leave out outliers."""
    d, _, HPH = _observed(kalman, block, cycle, False)
    for i in range(len(d) - 1, -1, -1):
        row, weight = block.left[cycle, i] - len(kalman.x), block.weight[cycle, i]
        if row >= 0 and weight > 0.0:
            record.predicted[cycle, 1, row] = HPH[i, i] / weight**2
        if is_outlier(d[i], HPH[i, i], kalman.outlier_threshold):
            leave_out(block, cycle, i)


@routine
def _prepare(kalman: Kalman, block: Observations, cycle: int, record: Record) -> bool:
    """Inflate, and leave out outliers. If no observation is left, P stays as it was."""
    before = kalman.P.copy() if kalman.outlier_threshold < math.inf else kalman.P
    _inflate(kalman.P, kalman.prior)
    if has_laws(block):
        _settle(kalman, block, cycle)
    if kalman.outlier_threshold < math.inf or predicted_rows(block.operator) > 0:
        _screen(kalman, block, cycle, record)
    if block.sizes[cycle] == 0:
        copy(before, kalman.P)
    return bool(block.sizes[cycle] > 0)


@routine
def _analyse(kalman: Kalman, block: Observations, cycle: int, record: Record) -> float:
    """With H P H' + R = L L' and W = L^-1 H P, K is W' L^-1. Returns the log-likelihood."""
    x, P = dense(kalman.x), dense(kalman.P)
    d, W, L = _observed(kalman, block, cycle, True)
    if keeps_influence(record):
        write_influence(batch_at(block, cycle), L, record.influence[cycle])
    add_identity(L, 1.0)
    cholesky(L)
    solve_lower(L, W)
    solve_lower(L, d.reshape(len(d), 1))
    Wt = dense(W).T
    x += Wt @ d
    P -= Wt @ W
    _inflate(kalman.P, kalman.posterior)
    clip(kalman.sweeps.model, kalman.x.reshape(len(kalman.x), 1))
    return log_density(batch_at(block, cycle), L, dot(d, d)) + likelihood_correction(block, cycle)


@routine(allocates=False)
def _write(kalman: Kalman, mean: Vector, variance: Vector) -> None:
    for i in range(len(mean)):
        mean[i], variance[i] = kalman.x[i], max(kalman.P[i, i], 0.0)


@kernel
def _assimilate(kalman: Kalman, block: Observations, record: Record) -> int:
    for cycle in range(len(block.steps)):
        _forecast(kalman, block, cycle, record)
        updates = block.sizes[cycle] > 0 and _prepare(kalman, block, cycle, record)
        _write(kalman, record.background[cycle], record.background_variance[cycle])
        record.log_likelihood[cycle] = _analyse(kalman, block, cycle, record) if updates else 0.0
        _write(kalman, record.analysis[cycle], record.analysis_variance[cycle])
        if not (is_finite(kalman.x) and is_finite(kalman.P)):
            return cycle
    return len(block.steps)


class CovarianceInflation(PosteriorInflation):
    """The factors' squares multiply P. Without model noise, the filter needs one above 1."""

    short_for: ClassVar[str | None] = None
    spelled_out: ClassVar[tuple[str, ...]] = "prior", "posterior"

    prior: Factor = Field(1.0, description="Factor before the update.")


class EKF(Method):
    """Extended Kalman filter: one state, and its whole covariance. Exact on a linear model."""

    linearises: ClassVar[bool] = True
    applies_operators: ClassVar[bool] = True
    sets_clock: ClassVar[bool] = True
    learns_parameters: ClassVar[bool] = True
    leaves_out_outliers: ClassVar[bool] = True

    name: Literal["ekf"] = "ekf"
    inflation: CovarianceInflation = Field(default_factory=CovarianceInflation)

    @property
    def has_spread(self) -> bool:
        return True

    def complete(self, situation: ValidationContext) -> None:
        model = situation.model
        if not model.has_adjoint:
            problem = f"ekf needs a tangent-linear model, and {model.name} has none"
            raise WrongMethod(problem, ["etkf", "enkf_n"], model.adjoint_remedy)
        if model.layout().size > _LARGEST:
            problem = f"ekf holds a dense covariance, and so at most {_LARGEST:,} elements"
            raise WrongMethod(problem, ["denkf" if situation.correlated_errors else "letkf"])

    def tuning_ranges(self, model: Model) -> Ranges:
        return self.inflation.ranges("prior", 1.0, 4.0)

    def workspace(self, layout: Layout, observed: int, window: int, interval: int) -> int:
        stages = (6 + layout.estimated) * interval * (layout.size + 80)
        return 10 * layout.size**2 + 4 * observed * (layout.size + observed) + stages

    def start(self, setting: RunContext) -> Assimilator:
        assert setting.first_covariance
        root, layout = as_matrix(setting.model.noise_root()), setting.model.layout()
        kalman = Kalman(
            setting.mean.copy(),
            setting.first_covariance(),
            root @ root.T,
            sweeps_of(setting.model, setting.window_steps),
            self.inflation.of("prior", layout.variables).repeat(layout.cells),
            self.inflation.of("posterior", layout.variables).repeat(layout.cells),
            setting.outlier_threshold,
        )
        state = {"state": kalman.x, "covariance": kalman.P}
        return Assimilator(state, lambda block, record: _assimilate(kalman, block, record))
