"""Which element of the state, or of an operator's quantities, each record is of."""

import re

import numpy as np

from dacore.datasets.coordinates import among_cells
from dacore.datasets.dataset import CIRCLE, COLUMN, NO_NAME, Dataset, Numbers
from dacore.errors import SpecError, quoted, suggest
from dacore.spec.layout import Layout

_WITH_CELL = re.compile(r"(.*?)[\s_\[(]*([0-9]{1,9}(?:\.[0-9]+)?)[\])]?")
_WITH_PAIR = re.compile(r"(.*?)[\s_\[(]*([0-9]{1,9})\s*[,;_]\s*([0-9]{1,9})[\])]?")


def _variable(name: str, layout: Layout) -> int | None:
    if name in layout.variables:
        return layout.variables.index(name)
    alike = [i for i, known in enumerate(layout.variables) if known.casefold() == name.casefold()]
    return alike[0] if len(alike) == 1 else None


def is_of_model(name: str, layout: Layout) -> bool:
    stems = name, *(m[1] for form in (_WITH_CELL, _WITH_PAIR) if (m := form.fullmatch(name)))
    stems = stems if "[" not in name else (name.partition("[")[0],)
    return any(not stem or _variable(stem, layout) is not None for stem in stems)


def resolve(data: Dataset, number: int, layout: Layout, owner: str) -> tuple[int, float]:
    """The variable and cell that a name such as `x`, `x[3]`, `x3`, `3` or `x[3,4]` gives."""
    name = data.names[number]
    if (variable := _variable(name, layout)) is not None:
        return variable, np.nan
    if (match := _WITH_CELL.fullmatch(name)) and not (layout.grid.shape[1:] and "[" in name):
        variable = _variable(match[1], layout) if match[1] else NO_NAME
        if variable is not None and (layout.gridded or not match[1]):
            return variable, float(match[2])
    shape, pair = layout.grid.shape, _WITH_PAIR.fullmatch(name)
    if pair and (variable := _variable(pair[1], layout)) is not None:
        i, j = int(pair[2]), int(pair[3])
        if len(shape) == 2 and i < shape[0] and j < shape[1]:
            return variable, i * shape[1] + j
        problem = f"{quoted(name)} is not on the grid, whose size is {list(shape)}"
        advice = "count from 0, with an index for each axis"
    else:
        problem, advice = f"{owner} {quoted(name)}", suggest(name, layout.variables)
        advice += " Or say" if advice.endswith("?") else ", or say"
        advice += " in `columns` which column feeds which; the others are then left out"
        if name.partition("[")[0] in layout.variables and shape[1:]:
            advice = "the grid has two axes, so name a cell as x[3,4], in quotes in a CSV file"
    line = data.line[np.argmax(data.name == number)]
    raise SpecError("", f"line {line}: {problem}; {advice}")


def locate(
    data: Dataset, layout: Layout, chosen: tuple[int, ...] | None, of_quantities: bool = False
) -> tuple[Numbers, Numbers, Numbers]:
    """Each record's left and right state index, and the share of the right one. If any record
    has coordinates, they are as `among_cells` gives them."""
    owner = "observations.operator has no" if of_quantities else "the model has no variable"
    named = [resolve(data, number, layout, owner) for number in range(len(data.names))]
    variables, cells = np.array([*named, (NO_NAME, np.nan)])[data.name].T
    both = ~np.isnan(cells) & ~np.isnan(data.position)
    data.refuse(both, "the name holds an index, and another column gives one too; keep one")
    position = np.where(np.isnan(cells), data.position, cells)
    if not layout.gridded:
        position[np.isnan(position) & (variables != NO_NAME)] = 0.0
    is_located = np.isnan(position) & bool(data.axes)
    if of_quantities:
        data.refuse(is_located, "a quantity is observed at cells only; give a whole index")
    if len(layout.variables) > 1:
        data.refuse(is_located & (variables == NO_NAME), "the variable is missing; name one")
    position[is_located] = 0.0
    remedy = "write x[3], or add an index column"
    if layout.mesh:
        remedy = f"add the columns {', '.join(layout.mesh.names)}, or name them in `coordinates`"
    data.refuse(np.isnan(position), f"a grid index is missing; {remedy}")
    if (data.place == COLUMN).any():
        position = _columns(position.astype(np.int64), layout, chosen)
    ring = layout.cells if layout.gridded else layout.size
    if (circle := data.place == CIRCLE).any():
        if ring != layout.size or layout.domain:
            data.refuse(circle, "a location on the circle fits only one variable on a ring")
        turned = position[circle] % 1.0 * ring  # locations may be single precision
        near = np.abs(turned - np.rint(turned)) < 1e-7 * ring
        position[circle] = np.where(near, np.rint(turned) % ring, turned)
    size = np.where(variables == NO_NAME, layout.size, layout.cells)
    outside = (position < 0) | (position >= size)
    worst = np.argmax(outside)
    limits = f"indices run from 0 to {size[worst] - 1}"
    data.refuse(outside, f"index {position[worst]:g} is out of range; {limits}")
    fraction = position % 1.0
    if not layout.gridded:
        data.refuse((fraction > 0) & ~circle, "the model has no grid; give a whole index")
    if of_quantities or layout.mesh or len(layout.grid.shape) > 1:
        what = "a quantity" if of_quantities else "a mesh" if layout.mesh else "a grid of two axes"
        remedy = "give a whole index" + ", or `coordinates`" * (not of_quantities)
        data.refuse(fraction > 0, f"{what} is observed at cells only by an index; {remedy}")
    left = (np.maximum(variables, 0) * layout.cells + np.floor(position)).astype(np.int64)
    if is_located.any():
        return among_cells(data, layout, left, is_located)
    if layout.domain:
        beyond = (fraction > 0) & (left % ring == ring - 1)
        data.refuse(beyond, f"the position lies past the grid's end; use at most {ring - 1}")
    right = np.where(fraction > 0, left - left % ring + (left + 1) % ring, left)
    return left, right, fraction


def _columns(column: Numbers, layout: Layout, chosen: tuple[int, ...] | None) -> Numbers:
    width = column.max() + 1
    if chosen and width == len(chosen):
        return np.array(chosen, dtype=np.float64)[column]
    if width != layout.size:
        problem = (
            f"has {width} columns and no header, for {len(chosen or ()) or layout.size} elements"
        )
        raise SpecError(
            "", f"{problem}; add a header such as time,x,y,z, or set `indices` or `columns`"
        )
    return column.astype(np.float64)
