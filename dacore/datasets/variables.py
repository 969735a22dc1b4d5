"""The variables of a NetCDF file of any version, with NaN for what it marks as missing."""

import io
import math
import threading
import warnings
from typing import Any

import h5py
import numpy as np
import xarray as xr

from dacore.datasets.dataset import Numbers, check_size
from dacore.datasets.numbers import is_number, to_float
from dacore.errors import SpecError

HDF5_MARK = b"\x89HDF\r\n\x1a\n"
# What the NetCDF library leaves where nothing was written
DEFAULT_FILLS = {
    **{f"i{size}": 1 + (size == 8) - 2 ** (8 * size - 1) for size in (1, 2, 4, 8)},
    **{f"u{size}": 2 ** (8 * size) - 1 - (size == 8) for size in (1, 2, 4, 8)},
    **dict.fromkeys(("f4", "f8"), 15 * 2.0**119),
}
_BEST_COMPRESSION = 1100  # of zlib
_netcdf_library = threading.Lock()  # which serves one thread at a time


def _refuse_outside_references(content: bytes) -> None:
    """HDF5 can name other files, which a server must never open, and declare what it lacks."""
    declared: list[int] = []
    with h5py.File(io.BytesIO(content)) as file:

        def reaches_out(name: str, link: Any) -> bool | None:
            if not isinstance(link, h5py.HardLink):
                return True
            item = file[name]
            if isinstance(item, h5py.Dataset):
                check_size((item.size or 0) * item.dtype.itemsize // 160)  # members can be many
                declared.append((item.size or 0) * item.dtype.itemsize)
                return bool(item.external or item.is_virtual) or None
            return None

        if file.visititems_links(reaches_out):
            raise SpecError("", "the file links to other data; save it as one plain NetCDF file")
    if sum(declared) > _BEST_COMPRESSION * len(content) + 2**20:
        problem = f"the file declares {sum(declared):,} bytes of values, and holds almost none"
        raise SpecError("", f"{problem}; write it again, with its data")


def _load_cdf5(content: bytes) -> xr.Dataset:
    """The version for large files, which neither SciPy nor HDF5 reads."""
    try:
        import netCDF4
    except ImportError:
        remedy = "run `pip install netcdf4`, or convert the file with `nccopy -k nc4`"
        raise SpecError("", f"the file is CDF-5, which needs one more library; {remedy}") from None
    with _netcdf_library, netCDF4.Dataset("upload", memory=content) as file:
        file.set_auto_maskandscale(False)
        file.set_auto_chartostring(False)
        declared = sum(math.prod(one.shape) * one.dtype.itemsize for one in file.variables.values())
        if declared > len(content):
            raise SpecError("", "the file is shorter than its header says; copy it again, whole")
        variables = file.variables.items()
        return xr.Dataset({name: (v.dimensions, v[...], vars(v)) for name, v in variables})


def open_netcdf(content: bytes) -> xr.Dataset:
    """Undecoded."""
    if content.startswith(b"CDF\x05"):
        return _load_cdf5(content)
    if modern := content.startswith(HDF5_MARK):
        _refuse_outside_references(content)
    engine = "h5netcdf" if modern else "scipy"
    return xr.open_dataset(io.BytesIO(content), engine=engine, decode_cf=False)


def _numeric(attributes: dict[Any, Any], key: str) -> Numbers:
    given = np.ravel(attributes.get(key, []))
    return np.asarray(
        [to_float(x) for x in given if is_number(x)] if given.dtype.kind == "U" else given
    )


def _is_marked(stored: Numbers, attributes: dict[Any, Any]) -> Numbers:
    """A mark and its variable may differ in precision, and then count in the coarser."""
    marks = [*_numeric(attributes, "missing_value"), *_numeric(attributes, "_FillValue")]
    if "_FillValue" not in attributes and stored.itemsize > 1:
        marks.append(np.array(DEFAULT_FILLS[stored.dtype.str[1:]]))
    marked = np.zeros(stored.shape, bool)
    for mark in marks:
        is_single = np.float32 in (stored.dtype.type, mark.dtype.type) and stored.dtype.kind == "f"
        marked |= stored.astype(np.float32) == np.float32(mark) if is_single else stored == mark
    return marked


def _is_invalid(stored: Numbers, values: Numbers, attributes: dict[Any, Any]) -> Numbers:
    """The valid range is in stored units. Some centres give a packed variable's unpacked."""
    pair = _numeric(attributes, "valid_range")
    low = np.array([*pair[:1], *_numeric(attributes, "valid_min")[:1], -np.inf][0])
    high = np.array([*pair[1:2], *_numeric(attributes, "valid_max")[:1], np.inf][0])
    if stored.dtype.kind == "f":
        low, high = low.astype(stored.dtype), high.astype(stored.dtype)
    elif str(attributes.get("_Unsigned")).casefold() == "true":
        stored, high = (
            stored.astype(f"u{stored.itemsize}"),
            np.where(high < 0, high + 256.0**stored.itemsize, high),
        )
    outside, unpacked = (stored < low) | (stored > high), (values < low) | (values > high)
    is_real = low.dtype.kind == high.dtype.kind == "f" and np.isfinite([low, high]).all()
    return unpacked if is_real and outside.mean() > 0.5 >= unpacked.mean() else outside


class Variables:
    """Each is read when it is asked for."""

    def __init__(self, stored: xr.Dataset) -> None:
        self.stored = stored
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self.data = xr.decode_cf(stored, decode_times=False, decode_timedelta=False)

    def __contains__(self, name: str) -> bool:
        return name in self.data.variables

    def __getitem__(self, name: str) -> xr.Variable:
        """Numbers, with NaN where missing, or text."""
        variable = self.data.variables[name]
        check_size(variable.size)
        values = variable.values
        if values.dtype.kind not in "fiu":
            return xr.Variable(variable.dims, values.astype(float if values.dtype == bool else str))
        stored, attributes = self.stored[name].values, dict(self.stored[name].attrs)
        with np.errstate(all="ignore"):
            missing = _is_marked(stored, attributes)
            if name not in self.data.dims and values.size:
                missing |= _is_invalid(stored, values, attributes)
        return xr.Variable(
            variable.dims, np.where(missing, np.nan, values) if missing.any() else values
        )
