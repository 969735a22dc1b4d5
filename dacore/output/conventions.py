"""What the CF conventions, and NetCDF's classic format, ask of a download."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacore.output.fields import COORDINATES

CONVENTIONS = "CF-1.8"


def as_characters(text: str) -> Any:
    """An attribute of the classic type. Text is otherwise written as a string."""
    return np.bytes_(text.encode())


def classic_type(kind: np.dtype[Any], largest: float) -> np.dtype[Any]:
    """It has no integers of 64 bits. A double holds those that a run can reach."""
    if kind.kind in "iu":
        return np.dtype(np.int32 if largest < 2**31 - 1 else np.float64)
    return np.dtype(np.float64) if kind.kind == "M" else kind


def character_rows(texts: list[str]) -> NDArray[Any]:
    encoded = np.array([text.encode() for text in texts], "S")
    return encoded.view("S1").reshape(len(texts), -1)


def coordinates_of(
    name: str, dims: Mapping[str, tuple[str, ...]], labels: Mapping[str, str]
) -> str:
    """`dims` are those of every array, and `labels` the dimension of each array of labels."""
    along = {**{one: dims[one][0] for one in COORDINATES if one in dims}, **labels}
    own = (one for one, dim in along.items() if one != dim and dim in dims[name])
    return "" if name in along else " ".join(own)
