"""A specification's keys, applied to records: DART's, and uploads stored without content."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from dacore.datasets import states
from dacore.datasets.columns import dataset_of
from dacore.datasets.dataset import Dataset
from dacore.datasets.groups import chosen_rows, distinct
from dacore.datasets.numbers import NumberReader
from dacore.datasets.options import Reading, refuse_keys
from dacore.datasets.preview import preview_of
from dacore.datasets.states import States
from dacore.datasets.table import Table
from dacore.errors import SpecError
from dacore.output.saved import NO_STATE, SavedState
from dacore.spec.layout import Layout


def with_keys(data: Dataset, reading: Reading) -> Dataset:
    """For a file that has records, and no columns."""
    refuse_keys(reading, ("columns", "clock", "date_format", "inputs", "weeks"), data.format)
    refuse_keys(reading, ("where", "replicates", "coordinates"), data.format)
    if not reading.missing:
        return data
    value, truth = map(NumberReader(reading).without_sentinels, (data.value, data.truth))
    more = int(np.isnan(value).sum() - np.isnan(data.value).sum())
    return replace(data, value=value, truth=truth, missing=data.missing + more)


class Records:
    """A file that was read before, and whose content is gone. It can be mapped all the same."""

    def __init__(self, data: Dataset) -> None:
        self.data = data
        self.observations = functools.lru_cache(maxsize=4)(self._observations)

    def saved_state(self) -> SavedState:
        raise SpecError("", NO_STATE)

    def groups(self, column: str, reading: Reading) -> list[str]:
        table = chosen_rows(self._table(reading))
        return distinct(table.texts(table.find(column, "where")))

    def preview(self, reading: Reading) -> dict[str, Any]:
        return preview_of(self.observations, reading)

    def _table(self, reading: Reading) -> Table:
        data, columns = self.data, dict[str, Any]()
        is_timed = not any(note.startswith("there is no time column") for note in data.notes)
        if data.format.startswith("tidy"):
            lines, labels = data.line, np.array([*data.names, ""])[data.name]
            columns = {data.clock: data.when, "variable": labels, "index": data.position}
            columns |= {"value": data.value, "std": data.std, "truth": data.truth}
        else:
            lines = np.unique(data.line)
            columns = {data.clock: data.when[: len(lines)]} if is_timed else {}
            for prefix, values in (("", data.value), ("std_", data.std), ("truth_", data.truth)):
                for k, column in enumerate(values.reshape(-1, len(lines))):
                    if not (prefix and np.isnan(column).all()):
                        columns[prefix + (data.names[k] if data.names else str(k))] = column
        header = list(columns) if data.names or is_timed else None
        return Table(header, 1, list(columns.values()), lines, [], NumberReader(reading))

    def _observations(self, reading: Reading) -> Dataset:
        refuse_keys(
            reading, ("sheet", "decimal", "skip_rows"), "a file that was stored as it was read"
        )
        is_mapped = reading.columns or reading.clock or reading.inputs or reading.date_format
        if self.data.clock == "seconds" or not (is_mapped or reading.where or reading.replicates):
            return with_keys(self.data, reading)
        return dataset_of(self._table(reading), self.data.format.partition(", ")[2])

    def states(self, layout: Layout, reading: Reading) -> States:
        return states.checked(
            states.of_table(self._table(reading), self.data.format, layout), layout
        )
