"""A model by itself, for a user's own loop."""

from typing import Any

import numpy as np

from dacore.errors import SpecError, quoted, within
from dacore.experiment.context import LOCAL
from dacore.experiment.sections import check_bounds
from dacore.kernels.arrays import Array
from dacore.models import MODELS
from dacore.models.free import advanced
from dacore.spec.reading import plain


def _count(name: str, value: Any, least: float) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        kind = "a whole number" + " from 0" * (least == 0)
        raise SpecError(name, f"must be {kind}; got {quoted(value)}")
    return int(value)


def simulate(model: Any, states: Any, steps: int, *, start: int = 0) -> Array:
    """The `states`, (member, state) or just one, that many model steps later, without noise.

    `model` is as in a specification. `start` is the step that they are at, if it depends on time.
    """
    with within("model"):
        own = MODELS.parse(plain(model))
        if own.takes_whole_intervals:
            raise SpecError("", "a program is launched by a run; use `method: free_run`")
        check_bounds(own)
        for name in (name for name, one in own.named_inputs().items() if one.times is None):
            raise SpecError(f"inputs.{name}", "no file is read here; give `times` and `values`")
        for name in own.accumulated():
            raise SpecError(
                "accumulate", f"there are no observation times to reset {name}; remove it"
            )
        own.padded_size()  # which finds the faults of any formulas
    steps, start = _count("steps", steps, 0), _count("start", start, -np.inf)
    if steps > LOCAL.limits.steps:
        raise SpecError("steps", f"must be at most {LOCAL.limits.steps:,}")
    return advanced(own, states, steps, start)
