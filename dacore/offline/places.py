"""Where the elements and the observations of an array lie: on a plane, or on the Earth."""

import warnings
from typing import Any, Literal, NamedTuple

import numpy as np

from dacore.compiler.jit import kernel
from dacore.errors import SpecError
from dacore.kernels.arrays import Array, Indices, Matrix, Vector
from dacore.kernels.lanes import WIDTH
from dacore.observing.localization import SHAPES, Localization
from dacore.observing.scatter import (
    axis_scales,
    in_every_lane,
    neighbourly_order,
    next_run,
    point_of_cell,
    points_of_tile,
    scatter_of,
)
from dacore.observing.tapers import Taper, scattered_taper, search_around, weigh_points
from dacore.offline.given import array_of, finite
from dacore.spec.base import Positive, Section, validate
from dacore.spec.mesh import EARTH_RADIUS, Metric, check_degrees


class Scattered(NamedTuple):
    """The working state is the state, and then a row for each observation. Each part is sorted so
    that neighbours share a tile."""

    taper: Taper
    order: Indices  # the element that each row of the state holds
    rows: Indices  # of each observation


@kernel
def _reach_state(taper: Taper, rows: Indices) -> Vector:
    """Some weight that each of these observations has on the state, or 0."""
    scatter, weights, own = taper.scatter, np.zeros(len(rows)), np.zeros(WIDTH)
    for i, row in enumerate(rows):
        origin, box = point_of_cell(scatter, row), 1
        search = search_around(taper, in_every_lane(origin), 0.0)
        while box and weights[i] == 0.0:
            first, stop, box = next_run(scatter, search, rows[:0], box)
            if first < min(stop, scatter.analysed):
                weigh_points(taper, 0, points_of_tile(scatter, first // WIDTH), origin, own)
                weights[i] = own[: scatter.analysed - first].sum()
    return weights


class _Keys(Section):
    geometry: Literal["plane", "sphere"] | None
    level_half_width: Positive | None


def _periods(given: Any, axes: int) -> Vector:
    lengths = [None] * axes if given is None else np.atleast_1d(np.array(given, object))
    numbers = [np.inf if length is None else length for length in lengths]
    periods = array_of("periods", numbers, (axes,), "each axis's length, or None")
    if not (periods > 0).all():
        raise SpecError("periods", "must be positive, or None where an axis does not wrap")
    return periods


class Located(NamedTuple):
    """The arguments that say so, as a caller gave them."""

    positions: Any
    observation_positions: Any
    periods: Any
    geometry: Any
    level_half_width: Any

    def check_use(self, has_half_width: bool) -> None:
        for name, given in self._asdict().items():
            if given is not None and not has_half_width:
                problem = "has no effect without method.localization by distance"
                raise SpecError(name, f"{problem}; remove it, or localise")
            if given is None and has_half_width and name.endswith("positions"):
                raise SpecError(name, "is required to localise")

    def _check_axes(self, axes: int, keys: _Keys) -> None:
        has_level = keys.level_half_width is not None
        if keys.geometry != "sphere":
            if not 1 + has_level <= axes <= 3:
                raise SpecError(
                    "positions", f"has {axes} axes; give {'1, ' * (not has_level)}2 or 3"
                )
        elif self.periods is not None:
            raise SpecError("periods", "has no effect on a sphere; remove it")
        elif axes != 2 + has_level:
            remedy = "give (latitude, longitude), and a level only with `level_half_width`"
            raise SpecError("positions", f"has {axes} axes; {remedy}")

    def _points(self, known: Array, present: Array) -> tuple[Metric, Matrix, Matrix]:
        keys = validate(
            _Keys, {"geometry": self.geometry, "level_half_width": self.level_half_width}
        )
        state = array_of("positions", self.positions, (len(known), None), "(state, axes)")
        self._check_axes(axes := state.shape[1], keys)
        name = "observation_positions"
        seen = array_of(
            name, self.observation_positions, (len(present), axes), "(observation, axes)"
        )
        state = finite("positions", np.where(known[:, None], state, 0.0))[known]
        seen = finite(name, np.where(present[:, None], seen, 0.0))[present]
        metric = Metric.plane(_periods(self.periods, axes).tolist())
        if keys.geometry == "sphere":
            check_degrees("positions", state.T)
            check_degrees(name, seen.T)
            metric = Metric(axes, EARTH_RADIUS)
        return metric, metric.points(state), metric.points(seen)

    def taper(self, localization: Localization, known: Array, present: Array) -> Scattered:
        """Of the elements that are `known`, and the observations that are `present`."""
        half_width, (metric, *parts) = localization.half_width, self._points(known, present)
        assert not isinstance(half_width, dict)
        scales, size = axis_scales(metric, self.level_half_width), len(parts[0])
        stretch = [*scales[:3], scales.level * half_width]
        state, seen = (neighbourly_order(points * stretch) for points in parts)
        points, rows = np.concatenate([parts[0][state], parts[1][seen]]), size + np.argsort(seen)
        scatter = scatter_of(points, metric, scales, np.arange(len(points)), size)
        taper = scattered_taper(scatter, SHAPES[localization.taper], [half_width], [True], 1)
        reach = _reach_state(taper, np.arange(size, len(points)))[rows - size]
        if len(numbers := np.flatnonzero(present)[reach == 0]):
            warnings.warn(
                f"{len(numbers)} of {present.sum()} observations reach no state element, the first "
                f"being number {numbers[0]}; check the positions' unit, and half_width",
                stacklevel=4,
            )
        return Scattered(taper, np.flatnonzero(known)[state], rows)
