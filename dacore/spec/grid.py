"""A grid of one or two axes: its cells, their neighbours, and what lies beyond its edges."""

import math
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from dacore.errors import SpecError
from dacore.spec.base import LIST, NUMBER, Integer, by_shape

Boundary = Literal["periodic", "zero", "mirror"]
Offset = tuple[int, ...]  # in cells, along each axis
AXES = "i", "j"
OUTSIDE = -1  # beyond a zero boundary

Size = Annotated[
    Annotated[Integer, Field(ge=1), NUMBER]
    | Annotated[list[Annotated[Integer, Field(ge=2)]], Field(min_length=1, max_length=2), LIST],
    by_shape("a number of cells, or one for each of two axes"),
]
Boundaries = Annotated[
    Annotated[Boundary, NUMBER] | Annotated[list[Boundary], LIST],
    by_shape("periodic, zero or mirror, or a list with one for each axis"),
]


class Grid(NamedTuple):
    """Cell (i, j) has the number i * shape[1] + j."""

    shape: tuple[int, ...]
    boundaries: tuple[Boundary, ...]

    @classmethod
    def of(cls, size: int | list[int], boundary: Boundary | list[Boundary] | None = None) -> "Grid":
        """From a model's `size` and `boundary`. The default is periodic."""
        shape = tuple(size) if isinstance(size, list) else (size,)
        if not isinstance(boundary, list):
            return cls(shape, (boundary or "periodic",) * len(shape))
        if len(boundary) != len(shape):
            counts = f"has {len(boundary)} entries, and `size` {len(shape)}"
            raise SpecError("boundary", f"{counts}; give one for all axes, or one for each")
        return cls(shape, tuple(boundary))

    @property
    def cells(self) -> int:
        """How many there are."""
        return math.prod(self.shape)

    @property
    def wraps(self) -> tuple[bool, ...]:
        """For each axis, whether it is periodic."""
        return tuple(boundary == "periodic" for boundary in self.boundaries)

    @property
    def is_ring(self) -> bool:
        """Whether it is one periodic axis."""
        return self.boundaries == ("periodic",)

    @property
    def spacing(self) -> float:
        """The usual distance between neighbours."""
        return 1.0

    @property
    def even_shape(self) -> tuple[int, ...]:
        """That of a regular grid which is as large, at this spacing."""
        return self.shape

    def share_within(self, reach: float) -> float:
        """Roughly, of all cells, those this near to one."""
        shape = self.even_shape
        return float(min((2 * reach / self.spacing) ** len(shape) / math.prod(shape), 1))

    def labels(self) -> list[str]:
        """Each cell's indices as text, in the order of the state."""
        return [",".join(map(str, cell)) for cell in np.ndindex(self.shape)]

    def neighbours(self, offset: Offset) -> NDArray[Any]:
        """For each cell, the one whose value is found `offset` from it, or OUTSIDE."""
        along = []
        for length, boundary, shift in zip(self.shape, self.boundaries, offset, strict=True):
            index = np.arange(length) + shift
            if boundary == "mirror":
                index = np.minimum(index % (2 * length), (-1 - index) % (2 * length))
            along.append(index % length if boundary == "periodic" else index)
        places = np.array(np.meshgrid(*along, indexing="ij")).reshape(len(along), -1)
        inside = ((places >= 0) & (places < np.array(self.shape)[:, None])).all(axis=0)
        return np.where(inside, np.ravel_multi_index(tuple(places), self.shape, "clip"), OUTSIDE)
