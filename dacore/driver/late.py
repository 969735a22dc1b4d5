"""Output that waits for arrays which are known only some cycles later."""

import numpy as np

from dacore.output.fields import FIELDS, Chunk


class HeldBack:
    """It holds the rows of the last `lag` cycles, so that every chunk has all its arrays."""

    def __init__(self, lag: int) -> None:
        self.lag, self.rows = lag, Chunk()

    def passed(self, chunk: Chunk, late: Chunk, last: int, is_final: bool) -> Chunk:
        """What is complete after cycle `last`. The rows of `late` end `lag` cycles before it."""
        if not (self.lag and chunk):
            return chunk
        new = {name: one for name, one in chunk.items() if FIELDS[name].dims[0] == "time"}
        for name, values in late.items():
            new[name] = np.full((len(chunk["cycle"]), *values.shape[1:]), np.nan)
        rows = {
            name: np.concatenate([part[name] for part in (self.rows, new) if name in part])
            for name in self.rows | new
        }
        for name, values in late.items():
            at = rows["cycle"] - (last - self.lag - len(values) + 1)
            is_known = (at >= 0) & (at < len(values))
            rows[name][is_known] = values[at[is_known]]
        ready = int(np.count_nonzero(is_final | (rows["cycle"] <= last - self.lag)))
        self.rows = {name: one[ready:].copy() for name, one in rows.items()}
        return chunk | {name: one[:ready] for name, one in rows.items()}

    def rest(self) -> Chunk:
        """Of a run that was cut short."""
        return self.rows if len(self.rows.get("cycle", ())) else {}
