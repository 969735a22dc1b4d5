"""The estimate at step 0."""

from collections.abc import Callable

import numpy as np

from dacore.driver.free_runs import attractor_states
from dacore.driver.memory import ESTIMATES, Estimates
from dacore.driver.nature import Nature
from dacore.experiment.spec import Spec
from dacore.kernels.arrays import Matrix, Random, Vector
from dacore.kernels.roots import Root, colour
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
    if initial.members is not None:
        members = np.array(initial.members).T
        mean = members.mean(axis=1)
    elif initial.covariance is None:
        members = attractor_states(spec.model, max(count, 1), random, known)
        mean = members.mean(axis=1)
    else:
        root = root_of(initial.covariance)
        if initial.mean is not None:
            mean = np.array(initial.mean)
        elif initial.start == "attractor":
            mean = attractor_states(spec.model, 1, random, known)[:, 0]
        else:
            mean = nature.start() + colour(root, random.standard_normal((1, layout.size)))[0]
        draws = colour(root, random.standard_normal((max(count, 1), layout.size)))
        members = (mean + (draws - draws.mean(axis=0))).T
    if spec.model.non_negative:
        clipped = layout.select(None, spec.model.non_negative)
        mean[clipped], members[clipped] = mean[clipped].clip(0), members[clipped].clip(0)
    return np.ascontiguousarray(mean), np.ascontiguousarray(members)
