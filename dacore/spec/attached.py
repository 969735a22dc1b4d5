"""A table that Python gives in place of a file. It is read as the file that it would be."""

import hashlib
from typing import Any

from dacore.errors import SpecError


class Attached:
    def __init__(self, name: str, content: bytes) -> None:
        self.name, self.content = name, content

    def __repr__(self) -> str:
        return f"{self.name} {hashlib.sha256(self.content).hexdigest()[:16]}"


def is_table(value: Any) -> bool:
    return hasattr(value, "to_csv") or hasattr(value, "to_netcdf")


def _as_csv(table: Any) -> bytes:
    """An index that only numbers the rows is left out."""
    frame = table.to_frame(table.name or "value") if table.ndim == 1 else table
    if frame.columns.nlevels > 1:
        raise SpecError("", "a table's columns must have one level of names; flatten them")
    is_numbering = frame.index.names == [None] and frame.index.tolist() == list(range(len(frame)))
    text = frame.to_csv(index=not is_numbering, na_rep="NA", float_format=lambda x: repr(float(x)))
    return str(text).encode()


def attached(table: Any) -> Attached:
    if isinstance(table, Attached):
        return table
    if not is_table(table):
        remedy = "give a file or a dataset, or `values`"
        raise SpecError("", f"must be a pandas DataFrame or an xarray Dataset, in Python; {remedy}")
    if hasattr(table, "to_csv"):
        return Attached("DataFrame", _as_csv(table))
    data = table if hasattr(table, "data_vars") else table.to_dataset(name=table.name or "value")
    try:
        return Attached("Dataset", bytes(data.drop_encoding().to_netcdf(engine="h5netcdf")))
    except (ValueError, TypeError) as error:
        raise SpecError("", f"the Dataset cannot be saved as NetCDF ({error}); mend that") from None
