"""Whether a model's step is short enough: one step is compared with two half steps."""

import functools
from typing import Any

import numpy as np

from dacore.diagnostics.watcher import rms
from dacore.driver.free_runs import path_of
from dacore.experiment.spec import Spec
from dacore.kernels.arrays import Matrix, Random
from dacore.models.augmented import Augmented
from dacore.models.base import SCHEMES, Model
from dacore.models.python import PythonModel

_DIVISORS = [factor * 10**power for power in range(7) for factor in (2, 5, 10)]
_TOO_COARSE, _FINE = 0.1, 0.001  # the two ways' difference, as a share of the change


@functools.cache
def _tried_settings(kind: type[Model]) -> dict[str, Any]:
    untried = "size", "noise", "bounds"
    return {key: field.default for key, field in kind.model_fields.items() if key not in untried}


def is_in_doubt(model: Model) -> bool:
    """A model's default step is known to suit its default settings."""
    if isinstance(model, PythonModel) or model.integrator not in SCHEMES:
        return False
    return not _tried_settings(type(model)).items() <= vars(model).items()


def _disagreement(spec: Spec, states: Matrix, step: int, divisor: int, random: Random) -> float:
    """For the worst variable. One that hardly moves beside the others does not count."""
    layout, ends = spec.layout, []
    for parts in (1, 2):
        model = spec.model.model_copy(update={"dt": spec.model.dt / (divisor * parts)})
        if model.accumulated():  # whose steps would no longer be those of the observations
            model = model.model_copy(update={"accumulate": None})
        model = Augmented.of(model, spec.model_priors) if spec.model_priors else model
        x, dynamics = states.copy(), model.dynamics(states.shape[1], noisy=False)
        path_of(dynamics, x, np.array([parts]), random, step * divisor * parts)
        ends.append(x)
    start, whole, halves = (
        x[: layout.size].reshape(len(layout.variables), -1) for x in (states, *ends)
    )
    change = rms(halves - start)
    shares = rms(whole - halves) / (change + 1e-3 * change.max() + 1e-9 * rms(start) + 1e-300)
    return float(np.nan_to_num(shares, nan=np.inf).max())


def shorter_step(spec: Spec, states: Matrix, step: int, random: Random) -> int | None:
    """By how much to divide dt, if it is too long at these states. Nothing is drawn."""
    if _disagreement(spec, states, step, 1, random) < _TOO_COARSE:
        return None
    return next(
        (k for k in _DIVISORS if _disagreement(spec, states, step, k, random) < _FINE), None
    )
