"""The specification that methods with a static B share."""

from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field

from dacore.errors import SpecError
from dacore.kernels.correlation import (
    UNCORRELATED,
    Correlation,
    correlation_matrix,
    correlation_of,
    width_of,
)
from dacore.kernels.roots import Root, dense_skyline, factorise, scale_rows
from dacore.methods.base import Method, Ranges, RunContext, ValidationContext
from dacore.methods.variational.static_gain import StaticGain, static_gain
from dacore.models import Model
from dacore.models.random_fields import gaussian_correlation
from dacore.spec.base import Positive, refuse_given
from dacore.spec.covariance import Covariance, as_document
from dacore.spec.layout import Layout
from dacore.spec.merging import COVARIANCE_KINDS

_DENSE_UP_TO = 3000  # elements
_LONGEST = 10**4  # cells
_NUGGET = 1e-10  # as so smooth a matrix is singular to rounding


class Background(Covariance):
    """Give one of std, variance, matrix, circulant and estimate, or only `scale` the default."""

    correlation_length: Positive | None = Field(
        None,
        description="L, in grid cells or in the unit of `positions`: errors of this `std` are "
        "correlated by exp(-d^2 / 2 L^2).",
    )

    def _check_kinds(self, given: list[str]) -> None:
        if given:
            super()._check_kinds(given)
            if not self.is_diagonal:
                refuse_given(
                    self, ("correlation_length",), f"beside `{given[0]}`, which has its own"
                )

    def check_grid(self, layout: Layout) -> None:
        """A correlation length needs one."""
        if not layout.gridded:
            refuse_given(self, ("correlation_length",), "without a grid")
        if layout.mesh and self.correlation_length and layout.size > _DENSE_UP_TO:
            problem = (
                f"needs a matrix on `positions`, which takes {_DENSE_UP_TO:,} elements at most"
            )
            raise SpecError("correlation_length", f"{problem}; use an ensemble filter")
        if not layout.mesh and (self.correlation_length or 0) > _LONGEST:
            raise SpecError("correlation_length", f"must be less than or equal to {_LONGEST}")
        super().check_grid(layout)

    def entries(self, size: int) -> int:
        """With any correlation."""
        length = self.correlation_length
        return super().entries(size) + (
            4 * size * min(width_of((size,), length), 100) if length else 0
        )

    def uncorrelated(self, model: Model) -> "Background":
        """The same without what `correlation` applies."""
        if self.correlation_length and not model.layout().mesh:
            return self.model_copy(update={"correlation_length": None})
        return self

    def correlation(self, model: Model) -> Correlation:
        """The square root of that which `correlation_length` gives on a plain grid."""
        if not self.correlation_length or model.layout().mesh:
            return UNCORRELATED
        grid, own = model.layout().grid, vars(model).get("model", model)
        return correlation_of(
            grid.shape, grid.wraps, self.correlation_length, own.vanishes_at_edges
        )

    def dense_root(self, model: Model) -> Root:
        """For whatever cannot apply a correlation by itself."""
        layout = model.layout()
        if layout.size > _DENSE_UP_TO:
            problem = f"this method would need it as a matrix, for {layout.size:,} elements"
            raise SpecError(
                "method.background.correlation_length", f"{problem}; use 3dvar or 4dvar"
            )
        if layout.mesh and self.correlation_length:
            between_cells = gaussian_correlation(layout.mesh, self.correlation_length)
        else:
            between_cells = correlation_matrix(self.correlation(model))
        matrix = np.kron(np.eye(len(layout.variables)), between_cells)
        root = dense_skyline(matrix + _NUGGET * np.diag(matrix.diagonal()))
        factorise(root)
        return scale_rows(root, self.deviations(layout.blocks))


class WithBackground(Method):
    """A method with a static background covariance."""

    background: Annotated[Background | None, BeforeValidator(as_document)] = Field(
        None, description="B, the static error covariance."
    )

    def complete(self, situation: ValidationContext) -> None:
        super().complete(situation)
        given = self.background or Background()
        if all(getattr(given, kind) is None for kind in COVARIANCE_KINDS):
            usual = situation.model.defaults.background_std
            self.background = Background(
                std=usual, scale=given.scale, correlation_length=given.correlation_length
            )

    def tuning_ranges(self, model: Model) -> Ranges:
        given = self.background or Background()
        if not isinstance(given.scale, float):
            return {}
        if given.estimate == "climatology":
            return {"background.scale": (0.001, 2.0)}
        ranges = {"background.scale": (given.scale / 100, given.scale * 30)}
        if length := given.correlation_length:
            longest = _LONGEST * model.layout().grid.spacing
            ranges["background.correlation_length"] = length / 4, min(length * 4, longest)
        return ranges

    def gain(self, setting: RunContext, share: float) -> StaticGain:
        """What `apply_static_gain` takes, to add this share of the 3D-Var increment."""
        assert self.background
        root, correlation = (
            setting.root_of(self.background.uncorrelated(setting.model)),
            self.background.correlation(setting.model),
        )
        return static_gain(root, share, setting.most_observations, correlation)
