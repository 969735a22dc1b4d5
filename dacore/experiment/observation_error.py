"""The observations' errors."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, get_args

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field

from dacore.datasets.timeline import Timeline
from dacore.errors import SpecError, quoted, suggest
from dacore.kernels.arrays import Array, Indices
from dacore.observing import laws
from dacore.observing.errors import CorrelatedGaussian, Distributed, ErrorModel, Gaussian
from dacore.spec.base import MAPPING, NUMBER, TEXT, by_shape
from dacore.spec.covariance import (
    Covariance,
    PerElement,
    as_document,
    check_per_element,
    per_element,
)
from dacore.spec.layout import Blocks, Layout

# In the order of their numbers in `laws`
Name = Literal["normal", "student_t", "laplace", "lognormal", "poisson", "negative_binomial"]
_NAMES = get_args(Name)
_CENTRED = _NAMES[:3]
# The distributions that need each key, and those that take it
_NEEDED = {"std": _NAMES[:4], "dof": ("student_t",), "dispersion": ("negative_binomial",)}
_TAKEN = _NEEDED | dict.fromkeys(("relative", "period"), _CENTRED) | {"variance": _NAMES[:4]}
_BESIDE_SIZE = "relative", "relative_to", "distribution", "dof", "dispersion", "period"
_NO_COUNT = "is no count; correct it, or use normal errors with `relative`"
_NO_LOGARITHM = "has no logarithm; write it as a limit, such as <0.5, or list it in `missing`"
_NO_ORDER = "is a limit, which an angle cannot have; list it in `missing`"
_BY_TEXT = Discriminator(lambda given: MAPPING.tag if isinstance(given, dict) else TEXT.tag)


def _for_each(kind: Any, tag: Any, chosen: Discriminator) -> Any:
    return Annotated[Annotated[kind, tag] | Annotated[dict[str, kind], MAPPING], chosen]


def _sizes(**limits: float) -> Any:
    number = Annotated[float, Field(**limits)]
    return _for_each(number, NUMBER, by_shape("a number, or one for each variable"))


_SPELLED = BeforeValidator(lambda name: "normal" if name == "gaussian" else name)
Distribution: Any = _for_each(Annotated[Name, _SPELLED], TEXT, _BY_TEXT)
RelativeTo: Any = _for_each(Literal["predicted", "observed"], TEXT, _BY_TEXT)
Dof: Any = _sizes(gt=2, le=1000)
Dispersion: Any = _sizes(gt=0, le=1e8)
Period: Any = _sizes(gt=0, le=1e100)


def _of(given: Any, name: str) -> Any:
    return given.get(name) if isinstance(given, dict) else given


class ObservationError(Covariance):
    """Give one of std, variance, matrix and circulant. Counts and `relative` need none of them."""

    relative: PerElement | None = Field(
        None, description="The std is sqrt(std^2 + (relative * value)^2)."
    )
    relative_to: RelativeTo | None = Field(
        None, description="The value that `relative` multiplies: predicted (default), or observed."
    )
    distribution: Distribution | None = Field(
        None,
        description=f"One of {', '.join(_NAMES)}. Default: normal.",
    )
    dof: Dof | None = Field(None, description="student_t: degrees of freedom, above 2.")
    dispersion: Dispersion | None = Field(
        None, description="negative_binomial: k, in the variance mean + mean^2 / k."
    )
    period: Period | None = Field(None, description="Of an angle, such as 360.")

    def _check_kinds(self, given: list[str]) -> None:
        keys = [key for key in _BESIDE_SIZE if getattr(self, key) is not None]
        if not keys:
            super()._check_kinds(given)
        elif given not in ([], ["std"], ["variance"]):
            raise SpecError(keys[0], "is for independent errors; give it alone, or with `std`")
        if self.relative is None and self.relative_to:
            raise SpecError("relative_to", "has no effect without `relative`; remove it")

    @property
    def is_simple(self) -> bool:
        """Whether it is a covariance, and no more."""
        return all(getattr(self, key) is None for key in _BESIDE_SIZE)

    @property
    def is_diagonal(self) -> bool:
        return not self.is_simple or super().is_diagonal

    @property
    def needs_laws(self) -> bool:
        """Whether it is more than normal errors whose size the observations tell."""
        is_predicted = self.relative is not None and self.relative_to != "observed"
        return is_predicted or self.distribution not in (None, "normal") or self.period is not None

    def distribution_of(self, variable: str) -> str:
        return _of(self.distribution, variable) or "normal"

    def check(self, blocks: Blocks, variables: Sequence[str], *, definite: bool = True) -> None:
        if self.is_simple:
            super().check(blocks, variables, definite=definite)
            return
        if self.relative is not None:
            self.relative_to = self.relative_to or "predicted"
        for key in ("std", "variance", *_BESIDE_SIZE):
            self._check_key(key, blocks, variables)
        check_per_element("scale", self.scale, blocks, variables, definite=True)
        is_count = self._kinds(blocks) >= laws.POISSON
        if (per_element(self.scale, blocks)[is_count] != 1).any():
            raise SpecError("scale", "has no effect on counts; change their `dispersion`")
        owners = np.repeat([name for name, _ in blocks], [length for _, length in blocks])
        sizes = self.deviations(blocks) + self.shares(blocks)
        for name in owners[(sizes < 1e-100) & ~is_count][:1].tolist():
            key = "std" if self.relative is None else "relative"
            raise SpecError(key, f"leaves the observations of {name} without error; give a `std`")
        if (self.deviations(blocks)[self._kinds(blocks) == laws.LOGNORMAL] > 10).any():
            raise SpecError("std", "is that of the logarithm here; give one such as 0.2 for 20%")

    def check_observed(self, layout: Layout, elements: Indices, timeline: Timeline | None) -> None:
        """For these elements, and any file that says when they are observed."""
        if self.estimate:
            raise SpecError("estimate", "observation errors cannot be estimated; give their size")
        self.check_grid(layout)
        self.check(layout.blocks_of(elements), layout.variables)
        if timeline and not self.is_diagonal and not timeline.is_tabular:
            needs = "correlated errors need observations on grid points, at most one each per time"
            raise SpecError("", f"{needs}; give `std` or `variance`")

    def _check_key(self, key: str, blocks: Blocks, variables: Sequence[str]) -> None:
        given, kinds = getattr(self, key), {name: self.distribution_of(name) for name, _ in blocks}
        named = given if isinstance(given, dict) else {}
        for name in named.keys() - set(variables):
            raise SpecError(key, f"there is no {quoted(name)}; {suggest(name, variables)}")
        if key in _TAKEN and given is not None:
            takers = {name for name, kind in kinds.items() if kind in _TAKEN[key]}
            idle = (named.keys() & kinds.keys()) - takers if takers else kinds.keys()
            for name in sorted(idle):
                remedy = f"remove it, or set `distribution` to {' or '.join(_TAKEN[key])}"
                raise SpecError(
                    key, f"has no effect on {name}, whose errors are {kinds[name]}; {remedy}"
                )
            complete = dict.fromkeys(kinds, 0.0) | named if named else given
            check_per_element(key, complete, blocks, variables, definite=False)
        for name, kind in kinds.items() if key in ("dof", "dispersion") else ():
            if kind in _NEEDED[key] and _of(given, name) is None:
                raise SpecError(
                    key, f"is required for {kind} errors; give one such as 10 for {name}"
                )

    def _each(self, key: str, blocks: Blocks) -> Array:
        """For every element. It is 0 where the key is not given, or has no meaning."""
        given = getattr(self, key) or 0.0
        if isinstance(given, dict):
            given = {name: given.get(name, 0.0) for name, _ in blocks}
        takes = {name: self.distribution_of(name) in _TAKEN[key] for name, _ in blocks}
        return np.where(per_element(takes, blocks), per_element(given, blocks), 0.0)  # type: ignore[arg-type]

    def _kinds(self, blocks: Blocks) -> Array:
        numbers = {name: float(_NAMES.index(self.distribution_of(name))) for name, _ in blocks}
        return per_element(numbers, blocks)

    def deviations(self, blocks: Blocks) -> Array:
        """Without the relative part."""
        if self.is_simple:
            return super().deviations(blocks)
        unscaled = self._each("std", blocks) + np.sqrt(self._each("variance", blocks))
        return np.asarray(unscaled * np.sqrt(per_element(self.scale, blocks)))

    def shares(self, blocks: Blocks) -> Array:
        return np.asarray(self._each("relative", blocks) * np.sqrt(per_element(self.scale, blocks)))

    def follows_observed(self, blocks: Blocks) -> Array:
        chosen = {name: float(_of(self.relative_to, name) == "observed") for name, _ in blocks}
        return per_element(chosen, blocks) > 0

    def named_variables(self) -> set[str] | None:
        """If it is no more than a number for each of them."""
        given = self.std or self.variance
        return set(given) if isinstance(given, dict) and self.is_simple else None

    def table(self, blocks: Blocks) -> Array:
        """Of independent errors, for observations of these elements."""
        table = np.zeros((sum(length for _, length in blocks), laws.COLUMNS))
        table[:, laws.KIND], table[:, laws.STD] = self._kinds(blocks), self.deviations(blocks)
        table[:, laws.RELATIVE], table[:, laws.PERIOD] = (
            self.shares(blocks),
            self._each("period", blocks),
        )
        table[:, laws.SHAPE] = self._each("dof", blocks) + self._each("dispersion", blocks)
        return table

    def model(self, blocks: Blocks) -> ErrorModel:
        """For observations of these elements, in their order."""
        if self.needs_laws:
            return Distributed(self.table(blocks), self.follows_observed(blocks))
        std = self.deviations(blocks)
        if not self.is_diagonal:
            return CorrelatedGaussian(std, self.skyline(blocks), self.root(blocks))
        return Gaussian(std, None if self.relative is None else self.shares(blocks))


def refuse_impossible_values(table: Array, place: str, numbers: Array) -> None:
    """Of these laws. Each has its number, of a `place` such as "line {}"."""
    kind, value, side = table[:, laws.KIND], table[:, laws.VALUE], table[:, laws.SIDE]
    is_count, is_limit = kind >= laws.POISSON, side != 0
    no_count = (value < 0) | ((value == 0) & (side == -1)) | ((value % 1 > 0) & ~is_limit)
    sizes = table[:, laws.STD] + table[:, laws.RELATIVE]
    rules = [
        ("distribution", is_count & no_count, _NO_COUNT),
        ("distribution", (kind == laws.LOGNORMAL) & (value <= 0), _NO_LOGARITHM),
        ("relative", ~is_count & (sizes == 0), "would have no error; give a `std` beside it"),
        ("period", is_limit & (table[:, laws.PERIOD] > 0), _NO_ORDER),
    ]
    for key, is_wrong, problem in rules:
        if is_wrong.any():
            first = np.flatnonzero(is_wrong)[numbers[is_wrong].argmin()]
            where = place.format(numbers[first])
            raise SpecError(key, f"the value {value[first]:.10g} in {where} {problem}")


Errors = Annotated[ObservationError | None, BeforeValidator(as_document)]
