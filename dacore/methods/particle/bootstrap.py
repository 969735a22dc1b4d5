"""The bootstrap particle filter (Gordon, Salmond and Smith 1993), regularised by a jitter of the
members that resampling has copied (Musso, Oudjane and Le Gland 2001)."""

import math
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from dacore.compiler.jit import kernel, routine
from dacore.kernels.arrays import Matrix, Random, Vector
from dacore.kernels.linalg import copy, dot, fill, is_finite, product, scale, transposed
from dacore.kernels.solving import semidefinite_root
from dacore.methods.base import Assimilator, Ranges, RunContext
from dacore.methods.ensemble.filter import EnsembleMethod
from dacore.methods.ensemble.innovations import log_density, screen
from dacore.methods.ensemble.parameters import drift
from dacore.methods.particle.weights import count_children, effective_size, log_likelihoods, weigh
from dacore.methods.record import Record, keeps_members, keeps_trajectory, write_variance
from dacore.methods.working import rows_of
from dacore.models import Model
from dacore.models.dynamics import Dynamics, clip, note_parents, set_clock, simulate, stops_in
from dacore.observing.batch import Observations, batch_at, has_laws, laws_at
from dacore.observing.operator import predict_members
from dacore.observing.settling import settle_for_ensemble


class Particles(NamedTuple):
    members: Matrix
    weights: Vector
    model: Dynamics
    resample_below: float  # an effective size
    bandwidth: float
    outlier_threshold: float


@routine
def _moments(offsets: Vector, values: Matrix, w: Vector) -> tuple[Vector, Matrix]:
    """The weighted mean of offsets + values, and X for which X X' / (N - 1) is their covariance.

    Where one member holds all the weight, that covariance takes equal weights.
    """
    N, mean, x, shares = len(w), np.empty(len(values)), np.empty(values.shape), np.empty(len(w))
    copy(w, shares)
    for weight in w:
        if weight > 1.0 - 1e-10:
            fill(shares, 1.0 / N)
    roots, norm = np.empty(N), (N - 1) / (1.0 - dot(shares, shares))
    for j in range(N):
        roots[j] = math.sqrt(norm * shares[j])
    for i in range(len(values)):
        mean[i], centre = offsets[i] + dot(values[i], w), dot(values[i], shares)
        for j in range(N):
            x[i, j] = roots[j] * (values[i, j] - centre)
    return mean, x


@routine
def _forecast(
    particles: Particles, block: Observations, cycle: int, record: Record, random: Random
) -> None:
    model, members, steps = particles.model, particles.members, block.steps[cycle]
    set_clock(model.stepping, block.elapsed[cycle] - steps)
    if steps > 0:
        drift(model, members, random)
    between = max(stops_in(model, steps) - 1, 0) if keeps_trajectory(record) else 0
    for step in range(between):
        simulate(model, members, 1, random)
        means = record.trajectory[record.trajectory_starts[cycle] + step]
        for i in range(len(members)):
            means[i] = dot(members[i], particles.weights)
    simulate(model, members, steps - between, random)


@routine
def _resample(particles: Particles, x: Matrix, random: Random) -> None:
    """Each of a parent's several children gains a draw from N(0, bandwidth^2 X X' / (N - 1))."""
    (size, N), root = x.shape, transposed(x)
    if size < N:
        root = root[: semidefinite_root(product(x, transposed(x)), root)]
    scale(root, particles.bandwidth / math.sqrt(N - 1))
    parents, children, child = transposed(particles.members), np.empty(N, np.int64), 0
    count_children(particles.weights, random.random(), children)
    parent_of = np.empty(N, np.int64)
    for parent in range(N):
        for _ in range(children[parent]):
            for i in range(size):
                particles.members[i, child] = parents[parent, i]
            for k in range(len(root) if children[parent] > 1 else 0):
                draw = random.standard_normal()
                for i in range(size):
                    particles.members[i, child] += draw * root[k, i]
            parent_of[child], child = parent, child + 1
    note_parents(particles.model, parent_of)
    fill(particles.weights, 1.0 / N)
    clip(particles.model, particles.members)


@routine
def _cycle(
    particles: Particles, block: Observations, cycle: int, record: Record, random: Random
) -> bool:
    _forecast(particles, block, cycle, record, random)
    (size, N), w = particles.members.shape, particles.weights
    rows = rows_of(particles.model, block.operator, size)
    offsets, values = np.zeros(rows.predicted.stop), np.zeros((rows.predicted.stop, N))
    copy(particles.members, values)
    if not is_finite(values):
        return False
    predict_members(block.operator, batch_at(block, cycle), block.elapsed[cycle], offsets, values)
    mean, x = _moments(offsets, values, w)
    copy(mean[rows.state], record.background[cycle])
    copy(mean[rows.predicted], record.predicted[cycle, 0])
    write_variance(x, record.background_variance[cycle])
    write_variance(x[rows.predicted], record.predicted[cycle, 1])
    if particles.outlier_threshold < math.inf:
        if has_laws(block):
            settle_for_ensemble(block, cycle, mean, x)
        screen(block, cycle, mean, x, particles.outlier_threshold)
    batch, updates = batch_at(block, cycle), block.sizes[cycle] > 0
    record.log_likelihood[cycle] = 0.0
    if updates:
        for j in range(N):
            w[j] = math.log(w[j])
        # The weighted mean of the members' likelihoods, which is unbiased (Del Moral 2004)
        terms = log_likelihoods(laws_at(block, cycle), batch, offsets, values, 1.0)
        constant = 0.0 if has_laws(block) else log_density(batch, x[:0], 0.0)
        record.log_likelihood[cycle] = weigh(terms, w) + constant
        record.effective_size[cycle] = effective_size(w)
        mean, x = _moments(offsets, particles.members, w)
    copy(mean[rows.state], record.analysis[cycle])
    write_variance(x, record.analysis_variance[cycle])
    if keeps_members(record):
        copy(particles.members, record.members[cycle])
        copy(w, record.weights[cycle])
    if updates and effective_size(w) <= particles.resample_below:
        _resample(particles, x, random)
    return is_finite(mean)


@kernel
def _assimilate(particles: Particles, block: Observations, record: Record, random: Random) -> int:
    for cycle in range(len(block.steps)):
        if not _cycle(particles, block, cycle, record, random):
            return cycle
    return len(block.steps)


class Particle(EnsembleMethod):
    """Bootstrap particle filter: no Gaussian is assumed, but it suits a few variables only."""

    weighs: ClassVar[bool] = True
    carries_weights: ClassVar[bool] = True

    name: Literal["particle"] = "particle"
    resample_below: float = Field(
        0.3, ge=0, le=1, description="Resample when the effective size falls to this share."
    )
    jitter: float = Field(1.0, ge=0, description="Scales the noise that parts copied members.")

    def tuning_ranges(self, model: Model) -> Ranges:
        return {"jitter": (0.2, 6.0), "resample_below": (0.05, 0.9)}

    def start(self, setting: RunContext) -> Assimilator:
        layout, N = setting.model.layout(), self.ensemble_size
        dimension = layout.size - layout.estimated * (layout.cells - 1)
        particles = Particles(
            setting.ensemble,
            np.full(N, 1 / N),
            setting.model.dynamics(N),
            self.resample_below * N,
            self.jitter * N ** (-1 / (dimension + 4)),
            setting.outlier_threshold,
        )
        return Assimilator(
            {"members": particles.members, "weights": particles.weights},
            lambda block, record: _assimilate(particles, block, record, setting.random),
        )
