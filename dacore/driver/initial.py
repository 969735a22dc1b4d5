"""The estimate at step 0."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from dacore.driver.free_runs import attractor_states
from dacore.driver.memory import ESTIMATES, Estimates
from dacore.driver.nature import Nature
from dacore.experiment.spec import Spec
from dacore.kernels.arrays import Matrix, Random, Vector
from dacore.kernels.roots import Root, as_matrix, colour, diagonal_root
from dacore.models.augmented import Augmented
from dacore.programs.tracks import Track
from dacore.spec.covariance import Covariance


def first_estimate(
    spec: Spec,
    nature: Nature,
    root_of: Callable[[Covariance], Root],
    random: Random,
    known: Estimates = ESTIMATES,
    track: Track | None = None,
) -> tuple[Vector, Matrix]:
    """The mean and the members, (state, member). The mean is drawn first, and so is the same for
    every method and ensemble size. `track` is that of a program's members."""
    initial, layout, count = spec.initial, spec.layout, spec.method.ensemble_size
    states = spec.initial_states
    if spec.origin:  # it only shapes the method's arrays, which the saved state then fills
        mean = np.array(spec.origin.arrays["analysis"], np.float64)
        return mean, mean[:, None].repeat(max(count, 1), axis=1)
    if initial.members is not None:
        members = np.array(initial.members).T
        mean = members.mean(axis=1)
    elif states and len(states.values) > 1:
        members = states.values[: count or None].T.copy()
        mean = members.mean(axis=1)
    elif track and initial.start == "restart" and initial.covariance is None:
        members = track.first_states(max(count, 1)).T
        mean = members.mean(axis=1)
    elif initial.covariance is None and states is None:
        members = attractor_states(spec.model, max(count, 1), random, known)
        mean = members.mean(axis=1)
    else:
        if initial.covariance:
            root = root_of(initial.covariance)
        else:
            assert states and states.std is not None
            root = diagonal_root(states.std)
        if states:
            mean = states.values[0].copy()
        elif initial.mean is not None:
            mean = np.array(initial.state(layout))
        elif track and initial.start == "restart":
            mean = track.first_states(1)[0]
        elif initial.start == "attractor":
            mean = attractor_states(spec.model, 1, random, known)[:, 0]
        else:
            mean = nature.start()
            if (are_lacking := ~spec.correspondence.is_shared).any():
                mean = np.where(
                    are_lacking, attractor_states(spec.model, 1, random, known)[:, 0], mean
                )
            mean = mean + colour(root, random.standard_normal((1, layout.size)))[0]
        draws = colour(root, random.standard_normal((max(count, 1), layout.size)))
        draws -= draws.sum(axis=0) / len(draws)
        members = np.add(mean, draws, out=draws).T
    mean, members = spec.model.held(mean), spec.model.held(members)
    if isinstance(spec.working_model, Augmented):
        mean, members = spec.working_model.with_priors(mean, members, random)
    return np.ascontiguousarray(mean), np.ascontiguousarray(members)


def first_covariance(
    spec: Spec, root_of: Callable[[Covariance], Root], random: Random, known: Estimates = ESTIMATES
) -> Matrix:
    """The covariance that members would be drawn from, as a dense matrix."""
    initial, states, layout = spec.initial, spec.initial_states, spec.layout
    if spec.origin:
        return np.zeros((spec.working_layout.size,) * 2)
    if initial.covariance:
        root = as_matrix(root_of(initial.covariance))
    elif states and states.std is not None:
        root = np.diag(states.std)
    else:
        if states or initial.members:
            sample = states.values.T if states else np.array(initial.members).T
        else:
            sample = attractor_states(spec.model, max(2 * layout.size, 100), random, known)
        root = (sample - sample.mean(axis=1, keepdims=True)) / np.sqrt(max(sample.shape[1] - 1, 1))
    field = np.ones((layout.cells * bool(spec.model_priors),) * 2)
    priors = (prior.in_state()[1] ** 2 * field for prior in spec.model_priors.values())
    return np.ascontiguousarray(scipy.linalg.block_diag(root @ root.T, *priors))
