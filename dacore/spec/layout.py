"""Where each variable lies in the state vector, and ways to select elements of it."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field

from dacore.errors import SpecError, quoted, suggest, within
from dacore.spec.base import LIST, MAPPING, Index, Integer, Section, by_shape
from dacore.spec.grid import Grid
from dacore.spec.mesh import Mesh

Blocks = Sequence[tuple[str, int]]  # runs of elements that belong to one variable


class Span(Section):
    """Indices from `start` up to, but not including, `stop`."""

    start: Index = 0
    stop: Index | None = Field(None, description="Default: to the end.")
    step: Integer = Field(1, ge=1)


class Region(Span):
    """A span of the state, or of the grid for the named variables."""

    variables: list[str] | None = Field(None, min_length=1)


def _refuse_pairs(indices: list[Any]) -> list[Any]:
    if indices and isinstance(indices[0], list):
        raise SpecError("", "an index is one number; for cell (i, j) give i * size[1] + j")
    return indices


def _refuse_names(given: Any) -> Any:
    first = given[0] if isinstance(given, list) and given else given
    if isinstance(first, str) and first.isidentifier():
        remedy = f"for a whole variable, write {{variables: [{quoted(first)}]}}"
        raise SpecError("", f"takes indices, and no names; {remedy}")
    return given


_EXPECTED = by_shape("a list of indices, or {start, stop, step}")
_Listed = Annotated[list[Index], BeforeValidator(_refuse_pairs), LIST]
Selection = Annotated[_Listed | Annotated[Span, MAPPING], _EXPECTED]
RegionSelection = Annotated[
    _Listed | Annotated[Region, MAPPING], _EXPECTED, BeforeValidator(_refuse_names)
]


def indices_of(selection: Span | list[int] | None, size: int) -> NDArray[np.int64]:
    if selection is None:
        return np.arange(size)
    if isinstance(selection, Span):
        stop = size if selection.stop is None else selection.stop
        if stop > size:
            raise SpecError("stop", f"is past the end; there are {size} elements")
        if selection.start >= stop:
            raise SpecError("start", f"selects nothing; it must be below {stop}")
        return np.arange(selection.start, stop, selection.step)
    if selection and max(selection) >= size:
        raise SpecError("", f"{max(selection)} is out of range; indices run from 0 to {size - 1}")
    if len(set(selection)) < len(selection):
        raise SpecError("", "lists an index twice; list each once")
    return np.array(selection, dtype=np.int64)


class Layout(NamedTuple):
    """The state holds one variable after another, each on the `cells` of one grid."""

    variables: tuple[str, ...]
    cells: int
    domain: Grid | None = None  # None for a ring, and for scalars
    estimated: int = 0  # how many of the last variables stand for parameters

    @classmethod
    def on(cls, variables: Iterable[str], grid: Grid | None) -> "Layout":
        """These variables on a grid, or with None as scalars."""
        if grid is None:
            return cls(tuple(variables), 1)
        return cls(tuple(variables), grid.cells, None if grid.is_ring else grid)

    @property
    def grid(self) -> Grid:
        """The grid of every variable."""
        return self.domain or Grid.of(self.cells)

    @property
    def mesh(self) -> Mesh | None:
        """The grid, if its cells have positions."""
        return self.domain if isinstance(self.domain, Mesh) else None

    @property
    def size(self) -> int:
        """The number of elements in the state."""
        return len(self.variables) * self.cells

    @property
    def gridded(self) -> bool:
        """Whether a variable has more than one cell."""
        return self.cells > 1

    @property
    def blocks(self) -> Blocks:
        """Each variable's name and number of elements."""
        return [(name, self.cells) for name in self.variables]

    def labels(self) -> list[str]:
        """A name for each element, such as `x[3]`."""
        if not self.gridded:
            return list(self.variables)
        cells = self.grid.labels()
        return [f"{name}[{cell}]" for name in self.variables for cell in cells]

    def label(self, element: int) -> str:
        """One of `labels`."""
        field, cell = divmod(element, self.cells)
        place = ",".join(map(str, np.unravel_index(cell, self.grid.shape)))
        return self.variables[field] + f"[{place}]" * self.gridded

    def positions(self, names: Sequence[str]) -> list[int]:
        """The numbers of these variables. An unknown name is refused."""
        for name in names:
            if name not in self.variables:
                advice = suggest(name, self.variables)
                raise SpecError("variables", f"the model has no {quoted(name)}; {advice}")
        if len(set(names)) < len(names):
            raise SpecError("variables", "lists a variable twice; list each once")
        return [self.variables.index(name) for name in names]

    def select(
        self, selection: Span | list[int] | None, variables: Sequence[str] | None, key: str = ""
    ) -> NDArray[np.int64]:
        """State indices. With `variables`, the selection (found under `key`) counts grid cells."""
        with within(key):
            chosen = indices_of(selection, self.cells if variables else self.size)
            if not len(chosen):
                raise SpecError("", "selects nothing; list at least one index")
        if not variables:
            return chosen
        return np.concatenate([self.cells * field + chosen for field in self.positions(variables)])

    def blocks_of(self, indices: NDArray[np.int64]) -> Blocks:
        """As `blocks`, for these indices of the state."""
        if len(self.variables) == 1:
            return [(self.variables[0], len(indices))]
        runs = itertools.groupby((indices // self.cells).tolist())
        return [(self.variables[owner], len(list(run))) for owner, run in runs]
