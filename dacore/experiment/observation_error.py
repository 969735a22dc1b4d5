"""The observations' errors."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field

from dacore.errors import SpecError
from dacore.kernels.arrays import Array
from dacore.observing.errors import CorrelatedGaussian, ErrorModel, Gaussian
from dacore.spec.covariance import (
    Covariance,
    PerElement,
    as_document,
    check_per_element,
    per_element,
)
from dacore.spec.layout import Blocks


class ObservationError(Covariance):
    """Give one of std, variance, matrix and circulant. `relative` stands alone, or with a std."""

    relative: PerElement | None = Field(
        None, description="The std is sqrt(std^2 + (relative * observed value)^2)."
    )

    def _check_kinds(self, given: list[str]) -> None:
        if self.relative is None:
            super()._check_kinds(given)
        elif given not in ([], ["std"], ["variance"]):
            raise SpecError("relative", "is for independent errors; give it alone, or with `std`")

    @property
    def is_diagonal(self) -> bool:
        return self.relative is not None or super().is_diagonal

    def check(self, blocks: Blocks, variables: Sequence[str], *, definite: bool = True) -> None:
        super().check(blocks, variables, definite=definite and self.relative is None)
        if self.relative is not None:
            check_per_element("relative", self.relative, blocks, variables, definite=False)
            if not (self.deviations(blocks) + self.shares(blocks)).min() > 0:
                raise SpecError("relative", "leaves an observation without error; give it one")

    def deviations(self, blocks: Blocks) -> Array:
        """Without the relative part."""
        is_alone = self.relative is not None and not super().is_diagonal
        return per_element(0.0, blocks) if is_alone else super().deviations(blocks)

    def named_variables(self) -> set[str] | None:
        """If it is no more than a number for each of them."""
        given = self.std or self.variance
        return set(given) if isinstance(given, dict) and self.relative is None else None

    def model(self, blocks: Blocks) -> ErrorModel:
        """For observations of these elements, in their order."""
        std = self.deviations(blocks)
        if not self.is_diagonal:
            return CorrelatedGaussian(std, self.skyline(blocks), self.root(blocks))
        return Gaussian(std, None if self.relative is None else self.shares(blocks))

    def shares(self, blocks: Blocks) -> Array:
        scale = np.sqrt(per_element(self.scale, blocks))
        return np.asarray(per_element(self.relative or 0.0, blocks) * scale)


Errors = Annotated[ObservationError | None, BeforeValidator(as_document)]
