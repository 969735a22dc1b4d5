"""Where the elements and the observations of an array lie: on a plane, or on the Earth."""

import warnings
from typing import Any, Literal, NamedTuple

import numpy as np

from dacore.errors import SpecError
from dacore.kernels.arrays import Array, Matrix, Vector
from dacore.observing.localization import Localization
from dacore.observing.scatter import Places, Scattered, scattered
from dacore.offline.given import array_of, finite
from dacore.spec.base import Positive, Section, validate

EARTH_RADIUS = 6371.0  # km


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


def _cartesian(name: str, points: Matrix) -> Matrix:
    """From latitude, longitude and any level."""
    for axis, (what, most) in enumerate({"latitude": 90, "longitude": 360}.items()):
        for degrees in points[np.abs(points[:, axis]) > most, axis][:1]:
            problem = f"holds the {what} {degrees:g}"
            raise SpecError(
                name, f"{problem}; give (latitude, longitude) in degrees, in that order"
            )
    latitude, longitude = np.radians(points[:, :2].T)
    ring = EARTH_RADIUS * np.cos(latitude)
    height = EARTH_RADIUS * np.sin(latitude)
    return np.column_stack(
        [ring * np.cos(longitude), ring * np.sin(longitude), height, points[:, 2:]]
    )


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

    def _places(self, half_width: float, known: Array, present: Array) -> Places:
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
        periods, radius = _periods(self.periods, axes), 0.0
        if keys.level_half_width:
            for array in (state[:, -1], seen[:, -1], periods[-1:]):
                array *= half_width / keys.level_half_width
        if keys.geometry == "sphere":
            state, seen = _cartesian("positions", state), _cartesian(name, seen)
            periods, radius = np.full(axes + 1, np.inf), EARTH_RADIUS
        return Places(state, seen, periods, radius)

    def taper(
        self, localization: Localization, known: Array, present: Array, *, is_by_cell: bool
    ) -> Scattered:
        """Of the elements that are `known`, and the observations that are `present`."""
        assert not isinstance(localization.half_width, dict)
        places = self._places(localization.half_width, known, present)
        found = scattered(localization, places, is_by_cell=is_by_cell)
        if len(found.unreached):
            numbers = np.flatnonzero(present)[found.unreached]
            warnings.warn(
                f"{len(numbers)} of {present.sum()} observations reach no state element, the first "
                f"being number {numbers[0]}; check the positions' unit, and half_width",
                stacklevel=4,
            )
        return found._replace(order=np.flatnonzero(known)[found.order])
