"""Which elements of a model's state stand for which of nature's."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dacore.errors import SpecError
from dacore.spec.layout import Layout

_MOST_NAMED = 6


def _cells(layout: Layout) -> str:
    return f"{' x '.join(map(str, layout.grid.shape))} cells" if layout.gridded else "no grid"


def _names(layout: Layout) -> str:
    return ", ".join(layout.variables[:_MOST_NAMED]) + ", ..." * (
        len(layout.variables) > _MOST_NAMED
    )


def _strides(model: Layout, nature: Layout, with_edges: bool) -> tuple[int, ...]:
    """Nature's cells for each of the model's, along each axis."""
    sizes = f"nature has {_cells(nature)}, and the model {_cells(model)}"
    if model.gridded != nature.gridded or len(model.grid.shape) != len(nature.grid.shape):
        raise SpecError("size", f"{sizes}; give them the same axes")
    pairs = zip(nature.grid.shape, model.grid.shape, strict=True)
    strides, rests = zip(*(divmod(a - with_edges, b - with_edges) for a, b in pairs), strict=True)
    if any(rests):
        remedy = "a whole multiple" + " of its intervals, and one more" * with_edges
        raise SpecError("size", f"{sizes}; give nature as many, or {remedy}")
    return strides


class Correspondence(NamedTuple):
    """Variables of the same name correspond. Of a finer grid, every n-th cell from 0 is taken."""

    model: Layout
    nature: Layout
    strides: tuple[int, ...]
    substeps: int  # of nature, in one step of the model

    @classmethod
    def between(
        cls, model: Layout, nature: Layout, substeps: int = 1, with_edges: bool = False
    ) -> "Correspondence":
        """A grid `with_edges` has a cell on each of its boundaries."""
        if not {*model.variables} & {*nature.variables}:
            names = f"nature has {_names(nature)}, and the model {_names(model)}"
            raise SpecError("", f"{names}; give the same name to the variables that correspond")
        found = cls(model, nature, _strides(model, nature, with_edges), substeps)
        if model.mesh or nature.mesh:
            found._check_positions()
        elif model.grid.boundaries != nature.grid.boundaries:
            theirs, ours = (", ".join(one.grid.boundaries) for one in (nature, model))
            raise SpecError("boundary", f"nature's is {theirs}, and the model's {ours}; use one")
        return found

    def _check_positions(self) -> None:
        ours, theirs = self.model.mesh, self.nature.mesh
        if ours == theirs:
            return
        if not (ours and theirs and ours.metric == theirs.metric):
            raise SpecError("positions", "must be of the model's kind; give both the same axes")
        if not np.allclose(theirs.positions.table[self.cells], ours.positions.table, 1e-6):
            remedy = "give those, or a finer grid that has them at every n-th cell from the first"
            raise SpecError("positions", f"are not the model's; {remedy}")

    @property
    def has_same_state(self) -> bool:
        return self.model == self.nature

    @property
    def lacking(self) -> list[str]:
        """The model's variables that nature does not have."""
        return [name for name in self.model.variables if name not in self.nature.variables]

    @property
    def cells(self) -> NDArray[np.int64]:
        """Nature's, for each of the model's."""
        numbers = np.arange(self.nature.cells).reshape(self.nature.grid.shape)
        return numbers[tuple(slice(0, None, n) for n in self.strides)].ravel()

    @property
    def is_shared(self) -> NDArray[np.bool_]:
        """For each element of the model's state."""
        names = {*self.nature.variables}
        return np.repeat([name in names for name in self.model.variables], self.model.cells)

    def sampled(self, states: NDArray[Any], lacking: Any = np.nan) -> NDArray[Any]:
        """Nature's states, along the last axis, as the model's."""
        if self.has_same_state:
            return states
        names = [name for name in self.model.variables if name in self.nature.variables]
        firsts = self.nature.cells * np.array(self.nature.positions(names))
        result = np.full((*states.shape[:-1], self.model.size), lacking, states.dtype)
        result[..., self.is_shared] = states[..., (firsts[:, None] + self.cells).ravel()]
        return result
