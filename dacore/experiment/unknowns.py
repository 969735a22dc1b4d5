"""The entries of `estimate` that are sizes of errors, and so no parameters of the model."""

from typing import TYPE_CHECKING, Any

import numpy as np

from dacore.errors import SpecError, within
from dacore.kernels.arrays import Array
from dacore.methods.base import Unknowns
from dacore.models.priors import Prior
from dacore.observing.laws import COLUMNS
from dacore.spec.covariance import Covariance
from dacore.spec.merging import assign

if TYPE_CHECKING:
    from dacore.experiment.spec import Spec

_ERROR, _NOISE = "observations.error", "model.noise"
_KEYS = "std", "variance", "scale", "relative", "dof", "dispersion"


def is_size(name: str) -> bool:
    return "." in name


def _section(spec: "Spec", path: str) -> tuple[Covariance, str]:
    """The section that a path lies in, and the rest of the path."""
    error = spec.observations.error_beside(spec.timeline)
    for prefix, section in ((_ERROR, error), (_NOISE, spec.model.noise)):
        if path.startswith(f"{prefix}."):
            if section is None:
                raise SpecError("", f"there is no {prefix} to take it from; give one")
            return section, path.removeprefix(f"{prefix}.")
    raise SpecError("", f"is no parameter; a path must lie in {_ERROR} or {_NOISE}")


def _usual(spec: "Spec", path: str) -> float:
    section, rest = _section(spec, path)
    found: Any = section.model_dump()
    for key in rest.split("."):
        items = dict(enumerate(found)) if isinstance(found, list) else found
        found = {str(k): v for k, v in items.items()}.get(key) if isinstance(items, dict) else None
    if isinstance(found, dict | list):
        first = next(iter(found)) if isinstance(found, dict) else 0
        raise SpecError("", f"holds several numbers; name one, as in {path}.{first}")
    if rest.partition(".")[0] not in _KEYS or not isinstance(found, float) or found <= 0:
        raise SpecError("", f"must be one of {', '.join(_KEYS)}; give it a number above 0 there")
    return found


def _powers(spec: "Spec", path: str) -> Array:
    """Of the laws or the noise. Halving the number shows what depends on it."""
    (section, rest), layout = _section(spec, path), spec.layout
    keys = assign({"given": section.model_dump()}, f"given.{rest}", _usual(spec, path) / 2)
    halved = type(section).model_construct(**keys["given"])
    if path.startswith(_NOISE):
        whole, half = (one.deviations(layout.blocks) for one in (section, halved))
    else:
        elements = spec.observations.elements(layout, spec.timeline)
        whole, half = np.zeros((2, spec.observable.size, COLUMNS))
        blocks = spec.observable.blocks_of(elements)
        whole[elements], half[elements] = section.table(blocks), halved.table(blocks)  # type: ignore[attr-defined]
    ratios = np.divide(whole, half, out=np.ones(whole.shape), where=half > 0)
    return np.asarray(np.log2(ratios).round(6))


def _complete_size(spec: "Spec", path: str, prior: Prior) -> None:
    floor = 2.0 if path.startswith(f"{_ERROR}.dof") else 0.0
    usual, error = _usual(spec, path), spec.observations.error
    if path.startswith(_ERROR) and error:
        if not error.is_diagonal:
            raise SpecError("", "can be estimated only for independent errors; give them a `std`")
        if "observed" in str(error.relative_to):
            raise SpecError("", "cannot be estimated beside `relative_to: observed`; remove that")
    if not _powers(spec, path).any():
        raise SpecError("", "belongs to nothing that is observed; remove it")
    low, high = prior.bounds or (None, None)
    if (floor or not prior.positive) and (low is None or low < floor):
        prior.bounds = [floor, high]
    prior.complete(usual)


def complete_sizes(spec: "Spec") -> None:
    for path, prior in (spec.estimate or {}).items():
        if is_size(path):
            with within(path[:80]):
                _complete_size(spec, path, prior)


def unknowns_of(spec: "Spec") -> Unknowns:
    priors = spec.estimate or {}
    usual = np.ones(len(priors))
    errors = np.zeros((len(priors), spec.observable.size, COLUMNS))
    noise = np.zeros((len(priors), spec.layout.size))
    for k, path in enumerate(priors):
        if is_size(path):
            usual[k] = _usual(spec, path)
            (errors if path.startswith(_ERROR) else noise)[k] = _powers(spec, path)
    return Unknowns(priors, usual, errors, noise, spec.quantities)
