"""A user's file, recognised by its content, and read as a specification asks."""

import functools
import io
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dacore.datasets import states
from dacore.datasets.cells import SEPARATORS, archived_names, sheet_titles, text_rows, workbook_rows
from dacore.datasets.columns import dataset_of
from dacore.datasets.coordinates import coordinate_titles
from dacore.datasets.dart import is_obs_sequence, read_obs_sequence
from dacore.datasets.dataset import Dataset, Numbers
from dacore.datasets.groups import Pooled, chosen_rows, distinct
from dacore.datasets.options import Column, Reading, Unsettled, refuse_keys
from dacore.datasets.preview import MOST_GROUPS, preview_of
from dacore.datasets.records import with_keys
from dacore.datasets.sentinels import about_sentinel
from dacore.datasets.states import States
from dacore.datasets.table import Table, table_of
from dacore.datasets.telling import sentences_on
from dacore.datasets.unpacking import ZIP, refuse_unreadable, unpacked
from dacore.errors import SpecError
from dacore.machine import collector_paused
from dacore.output.saved import SavedState
from dacore.spec.layout import Layout
from dacore.spec.positions import LATITUDES, LONGITUDES
from dacore.spec.reading import read_bytes
from dacore.text import decode
from dacore.waits import waiting

if TYPE_CHECKING:
    from dacore.datasets.variables import Variables

_NETCDF = b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05"
_CDL = re.compile(r"\s*(//[^\n]*\n\s*)*netcdf\s[^{\n]*\s?\{")
_TEXT = "text"
_MOST_TITLES = 200
_ON_EARTH = Reading(axes=(LATITUDES, LONGITUDES))
_NOTHING_READ = {
    "clock": "", "times": 0, "first": 0.0, "last": 0.0, "variables": [], "positions": 0,
    "observations": 0, "missing": 0, "has_errors": False, "has_truth": False, "notes": [],
    "clock_columns": [], "left_out": [],
}  # fmt: skip


class Source:
    """It remembers its last few readings, as all points of a study ask for the same."""

    def __init__(self, content: bytes) -> None:
        self.content = content
        self.observations = functools.lru_cache(maxsize=4)(self._observations)
        self.states = functools.lru_cache(maxsize=2)(self._states)

    @functools.cached_property
    def plain(self) -> bytes:
        """The content, unpacked."""
        with self._library_errors("xlsx or zip" if self.content.startswith(ZIP) else "gzip"):
            return unpacked(self.content)

    @functools.cached_property
    def kind(self) -> str:
        refuse_unreadable(self.plain)
        if self.plain.startswith(ZIP):
            with self._library_errors("xlsx"):
                return "npz" if "spec.npy" in archived_names(self.plain) else "xlsx"
        if self.plain.startswith(_NETCDF):
            return "NetCDF"
        text = decode(self.plain)[0]
        if not text or text.isspace():
            raise SpecError("", "the file is empty; check that it is the right one")
        head = text[:2000]
        if head.startswith('{"spec": '):
            return "JSON"
        return "DART obs_seq" if is_obs_sequence(head) else "CDL" if _CDL.match(head) else _TEXT

    @contextmanager
    def _library_errors(self, kind: str) -> Iterator[None]:
        """Libraries raise all kinds on a damaged file. Our own parsers get no such cover."""
        try:
            yield
        except (SpecError, MemoryError):
            raise
        except Exception as error:
            if kind in (_TEXT, "DART obs_seq"):
                raise
            raise SpecError("", f"the file cannot be read as {kind}; save it again") from error

    def _table(self, reading: Reading) -> tuple[Table, str]:
        skipped = reading.skip_rows or 0
        if self.kind == "xlsx":
            rows = [row for row in workbook_rows(self.plain, reading.sheet) if row.line > skipped]
            return table_of(rows, reading), "xlsx"
        text, encoding = decode(self.plain)
        rows, separators = text_rows(text, skipped)
        table = table_of(rows, reading, SEPARATORS[separators])
        return table, f"{encoding} text separated by {separators}"

    def _variables(self) -> "Variables":
        from dacore.datasets.cdl import read_cdl
        from dacore.datasets.variables import Variables, open_netcdf

        is_text = self.kind == "CDL"
        return Variables(read_cdl(decode(self.plain)[0]) if is_text else open_netcdf(self.plain))

    def _check_keys(self, reading: Reading) -> None:
        if self.kind != "xlsx":
            refuse_keys(reading, ("sheet",), "a file that is no workbook")
        if self.kind not in (_TEXT, "xlsx"):
            refuse_keys(reading, ("decimal", "skip_rows", "weeks"), self.kind)

    @waiting("Reading a data file.")
    @collector_paused()
    def _observations(self, reading: Reading) -> Dataset:
        self._check_keys(reading)
        with self._library_errors(self.kind):
            if self.kind in ("NetCDF", "CDL"):
                from dacore.datasets.netcdf import dataset_in

                return dataset_in(self._variables(), reading, self.kind)
            if self.kind == "DART obs_seq":
                return with_keys(read_obs_sequence(decode(self.plain)[0]), reading)
            if self.kind in ("npz", "JSON"):
                raise Unsettled(
                    f"a download as {self.kind} serves as `initial` only; use NetCDF or CSV"
                )
            return dataset_of(*self._table(reading))

    @waiting("Reading a data file.")
    @collector_paused()
    def _states(self, layout: Layout, reading: Reading) -> States:
        self._check_keys(reading)
        with self._library_errors(self.kind):
            if self.kind not in (_TEXT, "xlsx"):
                refuse_keys(reading, ("where",), f"a first ensemble in {self.kind}")
            if self.kind in ("NetCDF", "CDL"):
                found = states.of_netcdf(self._variables(), layout)
            elif self.kind in ("npz", "JSON"):
                is_json = self.kind == "JSON"
                arrays = json.loads(self.plain) if is_json else np.load(io.BytesIO(self.plain))

                def last(name: str) -> Numbers | None:
                    return np.array(arrays[name][-1], np.float64) if name in arrays else None

                found = states.of_download(last, list(map(str, arrays["label"])), layout)
            elif self.kind == "DART obs_seq":
                raise SpecError("", "holds observations, not states; give it as observations.file")
            else:
                table, source = self._table(reading)
                found = states.of_csv_download(table, layout) or states.of_table(
                    table, source, layout
                )
            return states.checked(found, layout)

    def groups(self, column: str, reading: Reading) -> list[str]:
        """The values of a column, in the rows that `where` keeps."""
        with self._library_errors(self.kind):
            if self.kind in ("NetCDF", "CDL"):
                from dacore.datasets.stations import chosen_places, labels_of

                return distinct(labels_of(chosen_places(self._variables(), reading)[0], column))
            if self.kind not in (_TEXT, "xlsx"):
                raise SpecError("", f"`where` has no effect on {self.kind}; remove it")
            table = chosen_rows(self._table(reading._replace(replicates=(column,)))[0])
            return distinct(table.texts(table.find(column, "where")))

    def saved_state(self) -> SavedState:
        return SavedState.in_netcdf(self.plain)

    def describe(self, *, unchecked: bool = False) -> dict[str, Any]:
        """What can be told without a specification. `unchecked` also takes a file with faults."""
        kind, problem = self.kind, None
        try:
            if sentence := self._about_ensemble():
                return {**_NOTHING_READ, "format": kind, "reading": [sentence], "problem": None}
            data = self.observations(Reading())
        except SpecError as error:
            if not (unchecked or isinstance(error, Unsettled)):
                raise
            problem = self._about_stations() * isinstance(error, Pooled) + str(error)
            return {**_NOTHING_READ, "format": kind, "reading": [], "problem": problem}
        values, names, lines = (a[data.observed] for a in (data.value, data.name, data.line))
        problems = ["the clock holds dates; set `clock.unit`"] * (data.clock == "date")
        problems += filter(None, [about_sentinel(values, names, lines)])
        problem = ". Also, ".join(problems) or None
        return {**data.describe(), "reading": list(sentences_on(data)), "problem": problem}

    def _about_stations(self) -> str:
        with suppress(SpecError), self._library_errors(self.kind):
            if len(axes := coordinate_titles([*map(str, self._titles(Reading()))], _ON_EARTH)) == 2:
                placed = f"to place the rows by {axes[0]} and {axes[1]}"
                return f"give the model `positions`, {placed}. Otherwise "
        return ""

    def preview(self, reading: Reading) -> dict[str, Any]:
        """Its values as these keys read them, and what the keys may name."""
        choices: dict[str, Any] = {"kind": self.kind, "sheets": [], "titles": [], "groups": []}
        with suppress(SpecError), self._library_errors(self.kind):
            choices["sheets"] = sheet_titles(self.plain) if self.kind == "xlsx" else []
            choices["titles"] = self._titles(reading)
        for column in (*dict(reading.where), *map(str, reading.replicates)):
            with suppress(SpecError):
                others = tuple(one for one in reading.where if one[0] != column)
                values = self.groups(column, reading._replace(where=others))[:MOST_GROUPS]
                choices["groups"].append({"column": column, "values": values})
        found = preview_of(self.observations, reading)
        return choices | found | {"groups": choices["groups"] + found.get("groups", [])}

    def _titles(self, reading: Reading) -> list[Column]:
        if self.kind in ("NetCDF", "CDL"):
            return [str(name) for name in list(self._variables().data.variables)[:_MOST_TITLES]]
        if self.kind not in (_TEXT, "xlsx"):
            return []
        table = self._table(reading)[0]
        header = (table.header or [""] * len(table.columns))[:_MOST_TITLES]
        return [one if one and header.count(one) == 1 else k for k, one in enumerate(header)]

    def _about_ensemble(self) -> str | None:
        if self.kind not in ("NetCDF", "CDL"):
            return None
        with self._library_errors(self.kind):
            file = self._variables()
            if not file.data.variables:
                with suppress(SpecError):
                    self.saved_state()
                    return "The saved state of a run, for `resume`."
            member = states.member_dimension(file)
            fields = [name for name, one in file.data.data_vars.items() if one.dtype.kind in "fiu"]
            is_whole = member and all(member in file.data[name].dims for name in fields)
            if member and "observations" not in file and ("state" in file or is_whole):
                return f"An ensemble of {file.data.sizes[member]} members, for `initial`."
        return None


source_of = functools.lru_cache(maxsize=4)(Source)


def read_dataset(content: bytes) -> Dataset:
    return Source(content).observations(Reading())


def open_file(name: str) -> Source:
    """Parses a file once, however many runs of a study name it."""
    return source_of(read_bytes(Path(name).expanduser()))


def read_file(name: str) -> Dataset:
    return open_file(name).observations(Reading())
