"""Random streams, keyed by seed, repeat and purpose, so that no use of one shifts another."""

import json
from typing import NamedTuple

import numpy as np

from dacore.kernels.arrays import Array, Random

ESTIMATION = 2**31  # a repeat that no experiment can have


class Streams(NamedTuple):
    """The order is part of every result: add to the end only."""

    truth: Random
    observations: Random
    initial: Random
    method: Random
    network: Random
    forecasts: Random  # of forecast_skill

    @classmethod
    def of(cls, seed: int, repeat: int) -> "Streams":
        keys = [
            np.random.SeedSequence(seed, spawn_key=(repeat, i)) for i in range(len(cls._fields))
        ]
        return cls._make(map(np.random.Generator, map(np.random.PCG64, keys)))

    def save(self) -> Array:
        return np.array(json.dumps([stream.bit_generator.state for stream in self]))

    def restore(self, saved: Array) -> None:
        """A stream that is newer than the saved state starts afresh."""
        for stream, state in zip(self, json.loads(str(saved)), strict=False):
            stream.bit_generator.state = state
