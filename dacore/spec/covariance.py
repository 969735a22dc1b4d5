"""Covariances: how they are written, checked, and turned into Cholesky factors."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_serializer, model_validator

from dacore.errors import SpecError, quoted, suggest
from dacore.kernels.arrays import Array
from dacore.kernels.roots import (
    Root,
    circulant_skyline,
    dense_skyline,
    diagonal_root,
    factorise,
    scale_rows,
)
from dacore.spec.base import (
    LIST,
    MAPPING,
    NUMBER,
    Integer,
    Positive,
    Section,
    by_shape,
    refuse_given,
)
from dacore.spec.layout import Blocks, Layout
from dacore.spec.merging import COVARIANCE_KINDS

PerElement = Annotated[
    Annotated[float, NUMBER] | Annotated[list[float], LIST] | Annotated[dict[str, float], MAPPING],
    by_shape("a number, a list, or a number for each variable"),
]
_SMALLEST, _LARGEST = 1e-100, 1e100  # of a standard deviation, so that its square is a float


class Covariance(Section):
    """Give one of std, variance, matrix, circulant and estimate."""

    spelled_out: ClassVar[tuple[str, ...]] = "std", "variance"

    std: PerElement | None = Field(None, description="Standard deviation of independent errors.")
    variance: PerElement | None = Field(None, description="Variance of independent errors.")
    matrix: list[list[float]] | None = Field(None, description="The whole matrix.")
    circulant: list[float] | None = Field(
        None, min_length=1, description="Covariance by distance on the ring, the diagonal first."
    )
    estimate: Literal["climatology", "forecast_error"] | None = Field(
        None, description="Estimate it from a free run, or from a cycled run's forecast errors."
    )
    scale: PerElement = Field(1.0, description="Multiplies the covariance, not the deviation.")
    samples: Integer | None = Field(None, ge=10, le=10**6, description="Estimate: states used.")
    every: Integer | None = Field(None, ge=1, le=10**4, description="Estimate: steps between them.")
    iterations: Integer | None = Field(None, ge=1, le=100, description="forecast_error: passes.")
    window: Integer | None = Field(
        None, ge=1, le=100, description="forecast_error: cycle 4D-Var with this window, not 3D-Var."
    )
    half_width: Positive | None = Field(None, description="Estimate: Gaspari-Cohn taper.")
    homogeneous: bool | None = Field(None, description="Estimate: average it to a circulant.")

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        self._check_kinds([kind for kind in COVARIANCE_KINDS if getattr(self, kind) is not None])
        if self.estimate is None:
            refuse_given(
                self, ("samples", "every", "half_width", "homogeneous"), "unless estimated"
            )
        if self.estimate != "forecast_error":
            refuse_given(self, ("iterations", "window"), "without `estimate: forecast_error`")
        else:
            self.iterations = self.iterations or 10
        if self.estimate:
            self.samples, self.homogeneous = self.samples or 5000, bool(self.homogeneous)
        return self

    def _check_kinds(self, given: list[str]) -> None:
        if len(given) != 1:
            raise SpecError("", f"give exactly one of {', '.join(COVARIANCE_KINDS)}")

    @model_serializer(mode="wrap")
    def _without_other_kinds(self, dump: Any) -> Any:
        return {key: value for key, value in dump(self).items() if value is not None}

    @property
    def is_diagonal(self) -> bool:
        """Whether it is given as `std` or `variance`."""
        return self.std is not None or self.variance is not None

    def check(self, blocks: Blocks, variables: Sequence[str], *, definite: bool = True) -> None:
        """Refuse what is no covariance of these elements. Compiles nothing."""
        for key in ("std", "variance", "scale"):
            if (value := getattr(self, key)) is not None:
                check_per_element(key, value, blocks, variables, definite)
        if self.matrix is not None:
            self.matrix = _checked_matrix(
                self.matrix, sum(length for _, length in blocks), definite
            )
        for length in set(_rings(blocks)) if self.circulant else ():
            _check_circulant(self.circulant or [], length, definite)

    def check_grid(self, layout: Layout) -> None:
        """Refuse a kind that does not suit this grid."""
        for key in ("circulant", "homogeneous") if layout.domain else ():
            if getattr(self, key):
                problem = "needs a ring: one periodic axis"
                raise SpecError(key, f"{problem}; on this grid give another kind, such as `std`")

    def deviations(self, blocks: Blocks) -> Array:
        """The square roots of the diagonal."""
        if self.std is not None:
            unscaled = per_element(self.std, blocks)
        elif self.variance is not None:
            unscaled = np.sqrt(per_element(self.variance, blocks))
        else:
            unscaled = np.sqrt(self.circulant[0] if self.circulant else np.diag(self.matrix or []))
        return np.asarray(unscaled * np.sqrt(per_element(self.scale, blocks)))

    def root(self, blocks: Blocks) -> Root:
        """Its lower-triangular square root over these elements, with `scale`."""
        if self.is_diagonal:
            return diagonal_root(self.deviations(blocks))
        root = self.skyline(blocks)
        factorise(root)
        return self.scaled(root, blocks)

    def skyline(self, blocks: Blocks) -> Root:
        """The lower triangle of `matrix` or `circulant`, without `scale`."""
        if self.circulant:
            return circulant_skyline([(np.array(self.circulant), n) for n in _rings(blocks)])
        return dense_skyline(np.array(self.matrix))

    def scaled(self, root: Root, blocks: Blocks) -> Root:
        """A square root, with `scale` applied."""
        return scale_rows(root, np.sqrt(per_element(self.scale, blocks)))

    def entries(self, size: int) -> int:
        """About how many numbers it takes to make and hold the root."""
        if self.is_diagonal:
            return size
        if self.circulant:
            return 6 * len(self.circulant) * size
        if self.homogeneous and self.half_width:
            return 6 * min(int(2 * self.half_width) + 1, size) * size
        return 4 * size * size


def as_document(given: Any) -> Any:
    """So that a key of a subclass's type takes a plain Covariance too."""
    return given.model_dump() if isinstance(given, Covariance) else given


def per_element(value: float | list[float] | dict[str, float], blocks: Blocks) -> Array:
    lengths = [length for _, length in blocks]
    if isinstance(value, dict):
        return np.repeat([value[name] for name, _ in blocks], lengths)
    return np.array(value) if isinstance(value, list) else np.full(sum(lengths), value)


def _rings(blocks: Blocks) -> list[int]:
    """A circulant holds within each variable; scalar variables together form one ring."""
    lengths = [length for _, length in blocks]
    return lengths if max(lengths) > 1 else [len(lengths)]


def check_per_element(
    key: str, value: Any, blocks: Blocks, variables: Sequence[str], definite: bool
) -> None:
    numbers = [value]
    if isinstance(value, list):
        numbers, size = value, sum(length for _, length in blocks)
        if len(value) != size:
            raise SpecError(key, f"has {len(value)} values for {size} elements; give one or {size}")
    elif isinstance(value, dict):
        numbers = list(value.values())
        for name in value.keys() - set(variables):
            raise SpecError(key, f"there is no {quoted(name)}; {suggest(name, variables)}")
        for name in {name for name, _ in blocks} - value.keys():
            raise SpecError(key, f"has no value for {quoted(name)}; add one")
    low = min(numbers)
    if low < 0 or (definite and low == 0):
        raise SpecError(key, f"must be {'positive' if definite else 'zero or more'}; got {low}")
    if max(numbers) > _LARGEST or (definite and low < _SMALLEST):
        raise SpecError(key, f"must lie between {_SMALLEST} and {_LARGEST}; rescale the model")


def _check_spectrum(key: str, values: Array, definite: bool) -> None:
    floor = values.max() * (1e-13 if definite else -1e-10)
    if not (values.min() > floor or (not definite and values.min() == floor)):
        advice = "enlarge the diagonal or shrink the other entries"
        raise SpecError(key, f"is not positive definite; {advice}")


def _last_digit(number: float) -> float:
    """The value of one in the last place that is written."""
    return 10.0 ** int(Decimal(repr(float(number))).normalize().as_tuple().exponent)


def _checked_matrix(rows: list[list[float]], size: int, definite: bool) -> list[list[float]]:
    """Entries that differ only by their rounding take their mean."""
    if len(rows) != size or any(len(row) != size for row in rows):
        raise SpecError("matrix", f"must have {size} rows of {size} numbers")
    matrix = np.array(rows)
    if np.abs(matrix).max() > _LARGEST:
        raise SpecError("matrix", f"has entries beyond {_LARGEST}; rescale the model")
    deviations = np.sqrt(np.maximum(np.abs(np.diag(matrix)), _SMALLEST))
    correlation = matrix / deviations / deviations[:, None]  # variables differ in their units
    asymmetry = np.abs(correlation - correlation.T)
    for i, j in np.argwhere(np.triu(asymmetry) > 1e-6):
        digit = max(_last_digit(rows[i][j]), _last_digit(rows[j][i]))
        if asymmetry[i, j] > 0.0101 or abs(rows[i][j] - rows[j][i]) > 1.001 * digit:
            remedy = f"make entry [{i}][{j}] equal entry [{j}][{i}]"
            raise SpecError("matrix", f"is not symmetric; {remedy}")
    _check_spectrum("matrix", np.linalg.eigvalsh((correlation + correlation.T) / 2), definite)
    return rows if asymmetry.max() <= 1e-9 else ((matrix + matrix.T) / 2).tolist()


def _check_circulant(band: list[float], size: int, definite: bool) -> None:
    if len(band) > size // 2 + 1:
        most = size // 2 + 1
        raise SpecError(
            "circulant", f"is mirrored, so a ring of {size} takes at most {most} values"
        )
    if max(map(abs, band)) > _LARGEST:
        raise SpecError("circulant", f"has entries beyond {_LARGEST}; rescale the model")
    _check_spectrum("circulant", np.fft.hfft(band, size), definite)
