"""The estimate at step 0."""

from collections.abc import Callable

import numpy as np

from dacore.driver.free_runs import attractor_states
from dacore.driver.memory import ESTIMATES, Estimates
from dacore.driver.nature import Nature
from dacore.experiment.spec import Spec
from dacore.kernels.arrays import Matrix, Random, Vector
from dacore.kernels.roots import Root, colour, diagonal_root
from dacore.models.augmented import Augmented
from dacore.spec.covariance import Covariance


def first_estimate(
    spec: Spec,
    nature: Nature,
    root_of: Callable[[Covariance], Root],
    random: Random,
    known: Estimates = ESTIMATES,
) -> tuple[Vector, Matrix]:
    """The mean and the members, (state, member). The mean is drawn first, and so is the same for
    every method and ensemble size."""
    initial, layout, count = spec.initial, spec.model.layout(), spec.method.ensemble_size
    states = spec.initial_states
    if initial.members is not None:
        members = np.array(initial.members).T
        mean = members.mean(axis=1)
    elif states and len(states.values) > 1:
        members = states.values[: count or None].T.copy()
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
        elif initial.start == "attractor":
            mean = attractor_states(spec.model, 1, random, known)[:, 0]
        else:
            mean = nature.start() + colour(root, random.standard_normal((1, layout.size)))[0]
        draws = colour(root, random.standard_normal((max(count, 1), layout.size)))
        members = (mean + (draws - draws.mean(axis=0))).T
    mean, members = spec.model.held(mean), spec.model.held(members)
    if isinstance(spec.working_model, Augmented):
        mean, members = spec.working_model.with_priors(mean, members, random)
    return np.ascontiguousarray(mean), np.ascontiguousarray(members)
