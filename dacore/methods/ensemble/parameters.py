"""The estimated parameters of an ensemble: their random walk, and what a local analysis says."""

from dacore.compiler.jit import routine
from dacore.kernels.allocation import empty
from dacore.kernels.arrays import Matrix, Random, Vector
from dacore.kernels.draws import draw_normals
from dacore.kernels.linalg import add_scaled, copy, fill, scale, sum_of
from dacore.models.dynamics import IS_FIELD, Dynamics, drift_of, parameter_row

_UNCHANGED = 1e-20  # of the variance: rounding, where no observation has reached


@routine(apart=True)
def drift(model: Dynamics, members: Matrix, random: Random) -> None:
    """One cycle's step of each random walk. The draws are centred."""
    count = members.shape[1]
    for k in range(len(model.estimated)):
        std = drift_of(model, k, sum_of(members[parameter_row(model, k)]) / count)
        if std > 0.0:
            draws = empty(count)
            draw_normals(random, draws)
            centre = sum_of(draws) / count
            for row in range(parameter_row(model, k), parameter_row(model, k + 1)):
                for j in range(count):
                    members[row, j] += std * (draws[j] - centre)


@routine(apart=True)
def average_local_updates(
    model: Dynamics, mean: Vector, x: Matrix, prior_mean: Vector, prior: Matrix
) -> None:
    """Each cell has updated a parameter from the observations near it. The parameter becomes the
    average over the cells that any reached (Aksoy, Zhang and Nielsen-Gammon 2006)."""
    for k in range(len(model.estimated) if model.stepping.cells > 1 else 0):
        if model.estimated[k, IS_FIELD]:
            continue
        first, stop = parameter_row(model, k), parameter_row(model, k + 1)
        centre, anomalies, reached = 0.0, empty(x.shape[1]), 0
        fill(anomalies, 0.0)
        for row in range(first, stop):
            change, squares = (mean[row] - prior_mean[row]) ** 2, 0.0
            for j in range(len(anomalies)):
                change += (x[row, j] - prior[row, j]) ** 2
                squares += prior[row, j] ** 2
            if not change <= _UNCHANGED * squares:
                centre, reached = centre + mean[row], reached + 1
                add_scaled(anomalies, 1.0, x[row])
        scale(anomalies, 1.0 / max(reached, 1))
        for row in range(first, stop if reached else first):
            mean[row] = centre / reached
            copy(anomalies, x[row])
