"""The model on its own: paths, spin-ups, and states of its attractor."""

import hashlib
import json
from contextlib import AbstractContextManager, nullcontext

import numpy as np

from dacore.compiler.jit import uncompiled
from dacore.driver.memory import ESTIMATES, Estimates
from dacore.errors import SpecError
from dacore.kernels.arrays import Indices, Matrix, Random, Vector
from dacore.models import Model
from dacore.models.dynamics import Dynamics, sample_path, set_clock
from dacore.models.python import PythonModel, whole_path
from dacore.output.fields import Chunk
from dacore.spec.registry import is_built_in
from dacore.waits import part, waiting

_SLOW = 10**7  # elements times steps, from which a spin-up is worth keeping
_KEPT_UP_TO = 2**22  # numbers


def path_of(model: Dynamics, x: Matrix, steps: Indices, random: Random, start: int = 0) -> Matrix:
    """Advance the column x over these intervals from step `start`. Returns the state after each."""
    path = np.empty((len(steps), len(x)))
    uncompiled(set_clock)(model.stepping, start)
    with part(0, 1, is_one_forecast=len(steps) == 1), np.errstate(all="ignore"):
        if (whole := whole_path(model, x, start, steps)) is not None:
            x[:, 0] = whole[-1]
            return whole
        sample_path(model, x, steps, random, path)
    return path


def check_stable(x: Matrix, what: str) -> None:
    if not np.abs(x).max() < 1e100:
        problem = f"{what} overflowed, so the model is unstable with these settings"
        raise SpecError("model.dt", f"{problem}; shorten dt, or check the parameters")


def _spinning_up(work: int) -> AbstractContextManager[None]:
    reason = "Spinning up the model, so that the run starts on its attractor."
    return waiting(reason) if work > _SLOW // 100 else nullcontext()


def spun_up(
    model: Model,
    state: Vector,
    steps: list[int],
    random: Random,
    known: Estimates,
    end: int = 0,
    dynamics: Dynamics | None = None,
) -> Matrix:
    """The state after each interval of a run that ends at step `end`."""

    def compute() -> Matrix:
        x, start = model.held(state[:, None].copy()), end - sum(steps)
        with _spinning_up(x.size * sum(steps)):
            return path_of(
                dynamics or model.dynamics(), x, np.array(steps, np.int64), random, start
            )

    def with_stream() -> Chunk:
        return {"path": compute(), "random": np.array(json.dumps(random.bit_generator.state))}

    # Code from elsewhere can change unnoticed, and so is never trusted to give the same again.
    is_ours = is_built_in(type(model)) and not isinstance(model, PythonModel)
    if not is_ours or len(state) * sum(steps) < _SLOW or len(state) * len(steps) > _KEPT_UP_TO:
        return compute()
    when = end if model.depends_on_time else None
    identity = json.dumps([model.standalone(), steps, when, random.bit_generator.state])
    kept = known.spin_up(
        hashlib.sha256(identity.encode() + state.tobytes()).hexdigest(), with_stream
    )
    random.bit_generator.state = json.loads(str(kept["random"]))
    return kept["path"].copy()


def attractor_states(
    model: Model, count: int, random: Random, known: Estimates = ESTIMATES
) -> Matrix:
    """Unrelated states of the model at step 0, as columns."""
    steps, spacing = model.defaults.spinup_steps, model.defaults.member_spacing
    if spacing:
        x = spun_up(
            model, model.first_state(random), [steps], random, known, -spacing * (count - 1)
        )
        x = np.vstack([x, spun_up(model, x[0], [spacing] * (count - 1), random, known)]).T.copy()
    else:
        x = np.ascontiguousarray(np.transpose([model.first_state(random) for _ in range(count)]))
        with _spinning_up(x.size * steps):
            path_of(model.dynamics(count), model.held(x), np.array([steps]), random, -steps)
    check_stable(x, "a free run")
    return x
