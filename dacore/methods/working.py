"""Where each part of the working state lies. A filter analyses all its rows alike."""

from typing import NamedTuple

from dacore.compiler.jit import routine
from dacore.models.dynamics import Dynamics
from dacore.observing.operator import Operator, predicted_rows


class Rows(NamedTuple):
    """Row r lies at cell r mod cells, in every part."""

    state: slice  # the model's variables, and then the parameters: what passes from cycle to cycle
    parameters: slice  # a uniform field for each estimated one
    predicted: slice  # a field for each quantity of the observation operator
    earlier: slice  # for a smoother, the state at earlier steps, to the end


@routine(inline=True)
def rows_of(model: Dynamics, operator: Operator, size: int) -> Rows:
    """For a state of this size, with its parameters."""
    first_parameter = size - len(model.estimated) * model.stepping.cells
    first_earlier = size + predicted_rows(operator)
    return Rows(
        slice(0, size),
        slice(first_parameter, size),
        slice(size, first_earlier),
        slice(first_earlier, None),
    )
