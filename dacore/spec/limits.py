"""How large an experiment may be."""

from typing import NamedTuple

from dacore.errors import SpecError


class Limits(NamedTuple):
    """These values hold for local runs, where they only stop what no machine could do."""

    state_size: int = 10_000_000
    members: int = 100_000
    runs: int = 1_000_000
    study_values: int = 10**9  # in the specifications of all its points together
    steps: int = 10**12
    memory_bytes: int = 64 * 2**30
    output_bytes: int = 2**40


def check_limit(field: str, what: str, amount: int, limit: int, remedy: str) -> None:
    if amount > limit:
        raise SpecError(field, f"{what} would be {amount:,}, and the limit is {limit:,}; {remedy}")
