"""The quality flags of a NetCDF variable, as CF describes them."""

import re

import numpy as np
import xarray as xr

from dacore.datasets.dataset import Numbers
from dacore.datasets.options import Reading, Unsettled
from dacore.datasets.variables import Variables
from dacore.errors import quoted

_BAD = re.compile(
    r"(?<!not_)(?<!no_)(bad|fail|missing|invalid|reject|error|erroneous|fault|suspect|question"
    r"|doubt|outside|out_of|nonfunctional|not_good|poor|spike)"
)
_USABLE = re.compile(
    r"good|pass|valid|^ok|accept|approved|nominal|normal|no_?qc|not_(evaluated|checked|used)"
    r"|unknown|unchecked|changed|adjusted|corrected|estimated|interpolated|provisional|no_error"
)


def is_flag(variable: xr.Variable) -> bool:
    return "flag_meanings" in variable.attrs


def flags_of(file: Variables, name: str) -> list[str]:
    named = str(file.data[name].attrs.get("ancillary_variables", "")).split()
    usual = {f"{name}_{end}".casefold() for end in ("qc", "flag", "quality_flag")}
    return [
        str(other)
        for other, one in file.data.variables.items()
        if (other in named or str(other).casefold() in usual)
        and is_flag(one)
        and {*one.dims} <= {*file.data[name].dims}
    ]


def _by_meaning(file: Variables, flag: str) -> dict[str, Numbers]:
    """Where each holds. A mask chooses the bits that a value is compared with."""
    attributes, stored = file.data[flag].attrs, file[flag].values
    meanings = str(attributes["flag_meanings"]).split()
    if stored.dtype.kind == "U":
        stored = np.where(np.char.isdigit(stored), stored, "-1").astype(float)
    known = np.nan_to_num(stored, nan=-1).astype(np.int64)

    def numbers(key: str) -> list[int | None]:
        found = re.findall(
            r"(?<![.0-9])-?[0-9]+", " ".join(map(str, np.ravel(attributes.get(key, []))))
        )
        return [*map(int, found)] or [None] * len(meanings)

    found = {}
    for meaning, value, mask in zip(
        meanings, numbers("flag_values"), numbers("flag_masks"), strict=False
    ):
        bits = known if mask is None else known & mask
        found[meaning] = (bits != 0 if value is None else bits == value) & (
            (known != -1) | (value == -1)
        )
    return found


def without_flagged(file: Variables, name: str, reading: Reading, notes: list[str]) -> xr.Variable:
    """NaN where a flag says that it is bad or suspect, unless `where` chooses by that flag."""
    variable = file[name]
    for flag in (one for one in flags_of(file, name) if one not in dict(reading.where)):
        for meaning, holds in _by_meaning(file, flag).items():
            is_bad = _BAD.search(meaning.casefold())
            marked = variable.notnull() & xr.Variable(file.data[flag].dims, holds)
            if not marked.any() or (not is_bad and _USABLE.search(meaning.casefold())):
                continue
            if not is_bad and not reading.is_stored:
                problem = f"{quoted(flag)} marks values of {quoted(name)} as {quoted(meaning)}"
                remedy = (
                    f"list the flag's values that are usable, as in `where: {{{flag}: [0, 1]}}`"
                )
                raise Unsettled(f"{problem}; {remedy}")
            if is_bad:
                variable = variable.copy(data=np.where(marked, np.nan, variable))
                count = f"{int(marked.sum()):,} values of {quoted(name)}"
                notes.append(f"{count} are flagged {quoted(meaning)}, and were left out")
    return variable
