"""The files through which a state passes to a program and back. NaN stands for a masked cell."""

import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from dacore.errors import quoted
from dacore.kernels.arrays import Array, Vector
from dacore.spec.grid import AXES
from dacore.spec.layout import Layout

_MOST_BYTES_A_NUMBER = 200
# Fortran writes 1.0D+00, and from an exponent of 100 on it leaves out the letter.
_FORTRAN_EXPONENT = re.compile(r"(?<=[0-9.])(?:[dD]|(?=[-+][0-9]{3}$))")
_library = threading.Lock()  # NetCDF's is not safe on threads


class Unusable(Exception):
    """Its text completes a sentence that begins with the file."""


def _refuse_cells(bad: Array, what: str, layout: Layout) -> None:
    if bad.any():
        first, count = int(bad.argmax()), int(bad.sum())
        name, cell = layout.variables[first // layout.cells], first % layout.cells
        place = ",".join(map(str, np.unravel_index(cell, layout.grid.shape)))
        more = f" and {count - 1:,} more" if count > 1 else ""
        raise Unusable(f"has {what} at {f'{name}[{place}]' if layout.gridded else name}{more}")


def write_text(path: Path, state: Vector) -> None:
    path.write_text("%.17g\n" * len(state) % tuple(state.tolist()), "ascii")


def _number(word: str, place: int) -> float:
    try:
        return float(_FORTRAN_EXPONENT.sub("e", word))
    except ValueError:
        problem = f"has {quoted(word)} in place of number {place + 1}"
        raise Unusable(f"{problem}; write one number to a line, with a decimal point") from None


def read_text(path: Path, layout: Layout) -> Vector:
    if (size := path.stat().st_size) > 4096 + _MOST_BYTES_A_NUMBER * layout.size:
        raise Unusable(f"has {size:,} bytes, far too many for the state's {layout.size:,} numbers")
    content = path.read_bytes()
    if content.startswith((b"CDF", b"\x89HDF")):
        raise Unusable("is NetCDF; set `format: netcdf`")
    is_wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))
    words = content.decode("utf-16" if is_wide else "utf-8-sig", "replace").split()
    try:
        state = np.array(words, np.float64)
    except ValueError:
        state = np.array([_number(word, place) for place, word in enumerate(words)])
    if len(state) != layout.size:
        counts = f"has {len(state):,} numbers, but the state's size is {layout.size:,}"
        raise Unusable(f"{counts}; check `size` and `variables`")
    _refuse_cells(~np.isfinite(state), "NaN or infinity", layout)
    return state


def read_predictions(path: Path, count: int) -> Vector:
    wanted = (
        f"write {count:,} finite numbers to {{predicted}}, one for each line of {{observations}}"
    )
    if not path.is_file():
        raise Unusable(f"has no predictions; {wanted}")
    try:
        return read_text(path, Layout(("predicted",), count))
    except Unusable as error:
        raise Unusable(f"of predictions {str(error).partition(';')[0]}; {wanted}") from None


@contextmanager
def _opened(path: Path, mode: Any) -> Iterator[Any]:
    try:
        import netCDF4
    except ImportError:
        raise Unusable("needs the netCDF4 package; run `pip install netcdf4`") from None
    try:
        with _library, netCDF4.Dataset(path, mode, format="NETCDF3_64BIT_OFFSET") as file:
            file.set_auto_maskandscale(False)  # a valid_range would mask what an analysis wrote
            yield file
    except (OSError, RuntimeError) as error:
        reason = getattr(error, "strerror", error)
        raise Unusable(f"cannot be used as NetCDF ({reason})") from None


def _axes_of(layout: Layout) -> list[int]:
    """Their lengths. Positions may have three, which the grid holds as one."""
    shape = layout.mesh.positions.shape if layout.mesh else ()
    return [n for n in (shape if len(shape) == 3 else layout.grid.shape) if n > 1]


def _variable(file: Any, name: str, layout: Layout) -> Any:
    """Axes of length 1, such as a restart's time, do not count."""
    if name not in file.variables:
        held = ", ".join(list(file.variables)[:20]) or "nothing"
        raise Unusable(f"has no variable {name}; it holds {held}")
    variable, wanted = file.variables[name], [n for n in layout.grid.shape if n > 1]
    if [n for n in variable.shape if n != 1] not in (wanted, _axes_of(layout)):
        axes = ", ".join(
            f"{d} = {n}" for d, n in zip(variable.dimensions, variable.shape, strict=True)
        )
        remedy = "give its lengths in that order, and keep one time in the file"
        raise Unusable(f"has {name}({axes}), but `size` is {wanted or 1}; {remedy}")
    if np.dtype(variable.dtype).kind != "f":
        raise Unusable(f"holds {name} as {variable.dtype}; write it as double or float")
    return variable


def _is_filled(variable: Any, raw: Array) -> Array:
    import netCDF4

    usual = netCDF4.default_fillvals[raw.dtype.str[1:]]
    marks = getattr(variable, "_FillValue", usual), getattr(variable, "missing_value", [])
    numbers = [np.ravel(mark) for mark in marks if not isinstance(mark, str)]
    return np.isin(raw, np.concatenate(numbers).astype(raw.dtype))


def _packing(variable: Any) -> tuple[float, float]:
    return float(getattr(variable, "scale_factor", 1)), float(getattr(variable, "add_offset", 0))


def create_netcdf(path: Path, layout: Layout) -> None:
    """With the variables alone, in the format that every library reads."""
    with _opened(path, "w") as file:
        axes = (*AXES, "k")[: len(lengths := _axes_of(layout))]
        for axis, length in zip(axes, lengths, strict=True):
            file.createDimension(axis, length)
        for name in layout.variables:
            file.createVariable(name, "f8", axes)


def write_netcdf(path: Path, state: Vector, layout: Layout, *, is_new: bool) -> Array:
    """Overwrite the variables, except where the state or the file masks. Returns the mask."""
    masks = []
    with _opened(path, "r+") as file:
        for name, field in zip(layout.variables, state.reshape(-1, layout.cells), strict=True):
            variable = _variable(file, name, layout)
            raw, (scale, offset) = np.array(variable[...]).ravel(), _packing(variable)
            masks.append(np.isnan(field))
            if not is_new:
                masks[-1] |= _is_filled(variable, raw) | np.isnan(raw)
            np.copyto(raw, (field - offset) / scale, "unsafe", where=~masks[-1])
            variable[...] = raw.reshape(variable.shape)
    return np.concatenate(masks)


def _refuse_cut(file: Any, size: int) -> None:
    """The library reads zeros in place of what a classic file lacks, as after a full disk."""
    if file.data_model.startswith("NETCDF3"):
        header = 32 + 12 * len(file.dimensions) + 32 * len(file.variables)  # at least
        values = sum(one.size * one.dtype.itemsize for one in file.variables.values())
        if size < header + values:
            raise Unusable("is cut short; close it before the program ends, and check the disk")


def _fields(path: Path, layout: Layout) -> tuple[Vector, Array]:
    """The state, and where it holds a fill value."""
    values, filled = [], []
    with _opened(path, "r") as file:
        _refuse_cut(file, path.stat().st_size)
        for name in layout.variables:
            variable = _variable(file, name, layout)
            raw, (scale, offset) = np.array(variable[...]).ravel(), _packing(variable)
            values.append(raw.astype(np.float64) * scale + offset)
            filled.append(_is_filled(variable, raw))
    return np.concatenate(values), np.concatenate(filled)


def _masked(state: Vector, mask: Array, layout: Layout) -> Vector:
    for name, field in zip(layout.variables, mask.reshape(-1, layout.cells), strict=True):
        if field.all():
            raise Unusable(f"has no values in {name}; write them, and close the file")
    _refuse_cells(~np.isfinite(state) & ~mask, "NaN or infinity", layout)
    return np.where(mask, np.nan, state)


def read_first_netcdf(path: Path, layout: Layout) -> Vector:
    """Only here can NaN be told from an overflow, and taken for a masked cell."""
    state, filled = _fields(path, layout)
    return _masked(state, filled | np.isnan(state), layout)


def read_netcdf(path: Path, layout: Layout, mask: Array | None) -> Vector:
    """`mask` is that of the input. Without one, the fill values say which cells are masked."""
    state, filled = _fields(path, layout)
    if mask is not None:
        _refuse_cells(filled & ~mask, "a missing value, where its input had none,", layout)
    return _masked(state, filled if mask is None else mask, layout)
