"""The `localization` section of a method."""

import functools
from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from dacore.errors import SpecError, quoted, suggest
from dacore.kernels.arrays import Matrix
from dacore.models import Model
from dacore.observing.modes import DENSE_UP_TO, leading_modes
from dacore.observing.quantities import Quantities
from dacore.observing.scatter import Scatter, axis_scales, neighbourly_order, scatter_of
from dacore.observing.tapers import GASPARI_COHN, GAUSSIAN, STEP, Taper, scattered_taper, taper_of
from dacore.spec.base import MAPPING, NUMBER, Integer, Positive, Section, by_shape, refuse_given
from dacore.spec.layout import Layout
from dacore.spec.mesh import Mesh, as_mesh

SHAPES = {"gaspari_cohn": GASPARI_COHN, "gaussian": GAUSSIAN, "step": STEP}
HalfWidth = Annotated[
    Annotated[Positive, NUMBER] | Annotated[dict[str, Positive], Field(min_length=1), MAPPING],
    by_shape("a number, or a number for each observed variable"),
]


class Localization(Section):
    """Limits an observation's influence to its neighbourhood."""

    short_for: ClassVar[str | None] = "half_width"

    taper: Literal["gaspari_cohn", "gaussian", "step"] = Field(
        "gaspari_cohn", description="They reach zero at 2, 3 and 1 half-widths."
    )
    half_width: HalfWidth = Field(
        description="Gaspari and Cohn's c, in grid cells or in the unit of `positions`: one, or "
        "one for each thing observed.",
        examples=[4],
    )
    level_half_width: Positive | None = Field(
        None,
        exclude_if=lambda given: given is None,
        description="Along the last axis of `positions`, in its own unit.",
    )
    variables: list[str] | None = Field(
        None, min_length=1, description="The variables that are updated. Default: all."
    )

    @property
    def largest_half_width(self) -> float:
        """Over all that is observed."""
        given = self.half_width
        return max(given.values()) if isinstance(given, dict) else given

    def check(self, model: Model, observed: Sequence[str] = ()) -> None:
        """`observed` names the variables or quantities that have observations."""
        if not model.layout().gridded:
            raise SpecError("", f"{model.name} has no grid, so no distances; remove it")
        model.layout().positions(self.variables or [])
        metric = mesh.metric if (mesh := model.layout().mesh) else None
        if metric is None or metric.axes < (3 if metric.radius else 2):
            refuse_given(self, ("level_half_width",), "unless model.positions has a level")
        if isinstance(self.half_width, dict):
            for name in (name for name in self.half_width if name not in observed):
                advice = suggest(name, observed)
                raise SpecError("half_width", f"{quoted(name)} is not observed; {advice}")
            for name in (name for name in observed if name not in self.half_width):
                raise SpecError("half_width", f"has no value for {quoted(name)}; add one")

    def compiled(
        self, layout: Layout, quantities: Quantities | None = None, are_located: bool = False
    ) -> Taper:
        """The taper on this grid, as kernels take it. Observations that `are_located` have
        coordinates."""
        own = len(layout.variables) - layout.estimated
        changed = {*(self.variables or layout.variables), *layout.variables[own:]}
        updated = [name in changed for name in layout.variables]
        if quantities:
            updated += [bool(changed & behind) for behind in quantities.variables_behind()]
        if isinstance(self.half_width, dict):
            names = (quantities.layout if quantities else layout).variables
            widths = [self.half_width.get(name, min(self.half_width.values())) for name in names]
        else:
            widths = [self.half_width]
        if not (layout.mesh or are_located):
            return taper_of(layout, SHAPES[self.taper], widths, updated)
        scatter = _scatter_on(as_mesh(layout.grid), self.level_half_width, max(widths))
        return scattered_taper(scatter, SHAPES[self.taper], widths, updated, len(layout.variables))


@functools.lru_cache(maxsize=2)
def _scatter_on(mesh: Mesh, level_half_width: float | None, half_width: float) -> Scatter:
    scales = axis_scales(mesh.metric, level_half_width)
    order = neighbourly_order(mesh.points * [*scales[:3], scales.level * half_width])
    return scatter_of(mesh.points, mesh.metric, scales, order)


class ModalLocalization(Localization):
    """Multiplies the ensemble's covariance by the taper, element by element."""

    modes: Integer | None = Field(
        None, ge=1, description="Leading eigenvectors of the taper that are kept. Default: all."
    )

    def check(self, model: Model, observed: Sequence[str] = ()) -> None:
        if isinstance(self.half_width, dict):
            problem = "this taper acts between state elements, whatever is observed"
            raise SpecError("half_width", f"{problem}; give one number")
        super().check(model)
        layout = model.layout()
        if (self.modes or 0) > layout.cells:
            raise SpecError("modes", f"must be at most {layout.cells}, the grid's size")

    def lacks_modes(self, layout: Layout) -> bool:
        """Whether all of them would make too large a matrix, which is dense in the state."""
        return self.modes is None and layout.domain is not None and layout.cells > DENSE_UP_TO

    def entries(self, layout: Layout) -> int:
        """About how many numbers it takes to find the modes and to hold them."""
        modes = self.modes or layout.cells
        if layout.mesh or (layout.domain and layout.cells <= max(DENSE_UP_TO, 2 * modes)):
            return modes * layout.size + 5 * layout.cells**2
        return modes * layout.size + (4 * modes + 50) * layout.cells

    def root(self, layout: Layout) -> Matrix:
        """S', (mode, state), where S S' is the taper matrix cut to its leading positive modes."""
        taper = self.compiled(layout)
        modes = leading_modes(taper, self.modes)
        return np.hstack([updated * modes for updated in taper.updated])


def half_width_ranges(given: Localization | None, model: Model) -> dict[str, tuple[float, float]]:
    """For a search: far either side of a known half-width, but no further than the grid reaches."""
    grid = model.layout().grid
    known = given.half_width if given else model.defaults.half_width or 5.0 * grid.spacing
    widths = {f".{k}": v for k, v in known.items()} if isinstance(known, dict) else {"": known}
    across = max(grid.even_shape) * grid.spacing / 2
    return {
        f"localization.half_width{name}": (min(width, across) / 8, min(6 * width, across))
        for name, width in widths.items()
    }
