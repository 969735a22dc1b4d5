"""The textbook in plain NumPy: independent of the kernels that it checks and is timed against."""

import numpy as np
import scipy.optimize


class Lorenz63:
    dt = 0.01

    def rate(self, x):
        return np.array([10 * (x[1] - x[0]), x[0] * (28 - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]])

    def pull(self, x, g):
        return np.array([[-10, 10, 0], [28 - x[2], -1, -x[0]], [x[1], x[0], -8 / 3]]).T @ g


class Lorenz96:
    dt = 0.05

    def __init__(self, size):
        self.at = {offset: (np.arange(size) + offset) % size for offset in (-2, -1, 1, 2)}

    def rate(self, x):
        return (x[self.at[1]] - x[self.at[-2]]) * x[self.at[-1]] - x + 8

    def pull(self, x, g):
        at = self.at
        return x[at[-2]] * g[at[-1]] + (x[at[2]] - x[at[-1]]) * g[at[1]] - x[at[1]] * g[at[2]] - g


def rk4(rate, x, dt):
    """The next state, and the four stages' states."""
    k1 = rate(x)
    k2 = rate(x2 := x + dt / 2 * k1)
    k3 = rate(x3 := x + dt / 2 * k2)
    k4 = rate(x4 := x + dt * k3)
    return x + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4), (x, x2, x3, x4)


def advance(model, x, steps):
    for _ in range(steps):
        x = rk4(model.rate, x, model.dt)[0]
    return x


def rk4_adjoint(model, stages, g):
    dt = model.dt
    g4 = model.pull(stages[3], dt / 6 * g)
    g3 = model.pull(stages[2], dt / 3 * g + dt * g4)
    g2 = model.pull(stages[1], dt / 3 * g + dt / 2 * g3)
    return g + g4 + g3 + g2 + model.pull(stages[0], dt / 6 * g + dt / 2 * g2)


def four_d_var(model, x, observations, indices, every, window, background_std, error_std):
    """Cycled strong-constraint 4D-Var by SciPy's L-BFGS-B. Returns the analyses."""

    def cost(v, background, values):
        x, value, kept, misfits = background + background_std * v, v @ v / 2, [], []
        for y in values:
            for _ in range(every):
                x, stages = rk4(model.rate, x, model.dt)
                kept.append(stages)
            misfits.append((x[indices] - y) / error_std)
            value += misfits[-1] @ misfits[-1] / 2
        g = np.zeros(len(v))
        for misfit in reversed(misfits):
            g[indices] += misfit / error_std
            for _ in range(every):
                g = rk4_adjoint(model, kept.pop(), g)
        return value, v + background_std * g

    analyses, options = [], {"gtol": 1e-6, "ftol": 1e-15, "maxiter": 200}
    for first in range(0, len(observations), window):
        values = observations[first : first + window]
        found = scipy.optimize.minimize(
            cost, 0 * x, (x, values), "L-BFGS-B", jac=True, options=options
        )
        x = x + background_std * found.x
        for _ in values:
            x = advance(model, x, every)
            analyses.append(x)
    return np.array(analyses)


def gaspari_cohn(z):
    z = np.abs(z)
    inner = -(z**5) / 4 + z**4 / 2 + 5 * z**3 / 8 - 5 * z**2 / 3 + 1
    outer = (
        z**5 / 12 - z**4 / 2 + 5 * z**3 / 8 + 5 * z**2 / 3 - 5 * z + 4 - 2 / (3 * np.maximum(z, 1))
    )
    return np.where(z <= 1, inner, np.where(z < 2, outer, 0.0))


def ring_distance(a, b, cells):
    apart = np.abs(np.subtract.outer(a, b)) % cells
    return np.minimum(apart, cells - apart)


def transform(anomalies_seen, innovation, precision):
    """The ETKF's weights for the mean, and its symmetric transform (Hunt et al. 2007)."""
    dof = anomalies_seen.shape[1] - 1
    values, vectors = np.linalg.eigh(
        dof * np.eye(dof + 1) + anomalies_seen.T @ precision @ anomalies_seen
    )
    weights = vectors / values @ vectors.T @ anomalies_seen.T @ precision @ innovation
    return weights, vectors * np.sqrt(dof / values) @ vectors.T


def gain(covariance, operator, error):
    return covariance @ operator.T @ np.linalg.inv(operator @ covariance @ operator.T + error)


def beside(field, offset, boundaries):
    """The value at each cell plus `offset`, by NumPy's padding."""
    modes = {"periodic": "wrap", "zero": "constant", "mirror": "symmetric"}
    for axis, (shift, boundary) in enumerate(zip(offset, boundaries, strict=True)):
        widths = [(abs(shift),) * 2 if other == axis else (0, 0) for other in range(field.ndim)]
        cells = np.arange(field.shape[axis]) + abs(shift) + shift
        field = np.pad(field, widths, modes[boundary]).take(cells, axis)
    return field


def grid_distances(shape, boundaries):
    """Between all cells."""
    squares = 0
    for index, length, boundary in zip(np.indices(shape), shape, boundaries, strict=True):
        period = length if boundary == "periodic" else 10**9
        squares = squares + ring_distance(index.ravel(), index.ravel(), period) ** 2
    return np.sqrt(squares)


def timed_rk4(rate, x, t, dt):
    """Time is carried as one more variable."""
    return rk4(lambda y: np.append(rate(y[:-1], y[-1]), 1), np.append(x, t), dt)[0][:-1]
