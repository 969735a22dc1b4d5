"""The `network` section: the candidate sites, and the study that checks a choice among them."""

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from pydantic import Field

from dacore.diagnostics.verifying import assimilated
from dacore.errors import SpecError
from dacore.kernels.arrays import Indices, Vector
from dacore.spec.base import Index, Integer, Section
from dacore.spec.covariance import PerElement, check_per_element, per_element
from dacore.spec.hint import Change
from dacore.spec.layout import RegionSelection
from dacore.spec.mesh import as_mesh

if TYPE_CHECKING:
    from dacore.experiment.spec import Spec

_TRUTHS = 10  # of a check


class NetworkSpec(Section):
    """Sites are indices of the state or, with an operator, of its quantities."""

    short_for: ClassVar[str | None] = "count"

    count: Integer = Field(ge=1, le=10_000, description="How many sites to choose.")
    candidates: RegionSelection | None = Field(
        None, description="Default: the places at which the observed variables are not assimilated."
    )
    lead: Index = Field(0, le=100, description="Judge by the forecast this many cycles ahead.")
    std: PerElement | None = Field(
        None, description="The sites' errors. Default: observations.error."
    )

    def sites(self, spec: "Spec") -> Indices:
        """The candidates. Where all is observed already, the default is all."""
        layout = spec.observable
        if self.candidates is not None:
            return layout.select(
                self.candidates, getattr(self.candidates, "variables", None), "candidates"
            )
        fields = layout.select(None, spec.observed_names if layout.gridded else None)
        free = np.setdiff1d(fields, assimilated(spec))
        return fields if spec.observations.moves or not len(free) else free

    def deviations(self, spec: "Spec") -> Vector:
        layout, error = spec.observable, spec.observations.error_beside(spec.timeline)
        blocks = layout.blocks_of(self.sites(spec))
        if self.std is not None:
            check_per_element("std", self.std, blocks, layout.variables, definite=True)
            return per_element(self.std, blocks)
        sizes = (error.std, error.variance, error.scale) if error else ()
        is_general = all(
            not isinstance(one, list)
            and (not isinstance(one, dict) or one.keys() >= dict(blocks).keys())
            for one in sizes
        )
        if not (error and error.is_simple and error.is_diagonal and is_general):
            problem = "observations.error does not say how good a new site would be"
            raise SpecError("std", f"is required, as {problem}; give a number")
        return error.deviations(blocks)

    def check(self, spec: "Spec") -> None:
        if self.count > (count := len(self.sites(spec))):
            raise SpecError("count", f"there are only {count:,} candidates; use at most that")
        self.deviations(spec)


def _even(spec: "Spec", sites: Indices, count: int) -> Indices:
    """Along the list or, on several axes, at the centres of compact groups of the sites."""
    from scipy.cluster.vq import kmeans
    from scipy.spatial import KDTree

    sites, mesh = np.sort(sites), as_mesh(spec.layout.grid)
    if mesh.metric.axes == 1 or count == len(sites):
        return sites[(2 * np.arange(count) + 1) * len(sites) // (2 * count)]
    points = mesh.points[sites % mesh.cells, :3]
    first = points[np.random.default_rng(0).choice(len(sites), count, replace=False)]
    nearest = np.unique(KDTree(points).query(kmeans(points, first)[0])[1])
    rest = np.setdiff1d(np.arange(len(sites)), nearest)  # for groups that fell empty
    spare = np.linspace(0, len(rest) - 1, count - len(nearest)).astype(int)
    return np.sort(sites[np.append(nearest, rest[spare])])


def rivals_of(spec: "Spec") -> dict[str, list[int]]:
    """Networks of as many sites, from the same candidates."""
    assert spec.network
    sites, count = spec.network.sites(spec), spec.network.count
    drawn = np.random.default_rng([spec.seed, count]).choice(sites, count, replace=False)
    return {"even": _even(spec, sites, count).tolist(), "random": np.sort(drawn).tolist()}


def why_unchecked(spec: "Spec") -> str | None:
    """Why no study can compare the networks."""
    assert spec.network
    real = spec.truth.observations
    error = real and real.error
    sizes = (real.bias, *(vars(error).values() if error else ())) if real else ()
    if not spec.simulates_truth or spec.record or spec.origin:
        return "that takes a twin experiment from its start, with a simulated network"
    if spec.network.count == len(spec.network.sites(spec)):
        return "every candidate is chosen"
    if spec.observations.moves:
        return "the run's own network moves"
    if spec.network.std is not None or any(isinstance(one, list) for one in sizes):
        return "the errors of all sites must then be one number for each variable"
    return None


def comparison(spec: "Spec", found: dict[str, Any]) -> Change | None:
    """The study in which each network joins what is assimilated outside the candidates. All sites
    are drawn in every case, and the others withheld, so that the cases share their noise."""
    assert spec.network
    if why_unchecked(spec):
        return None
    layout, kept = spec.observable, np.setdiff1d(assimilated(spec), spec.network.sites(spec))
    networks = {"chosen": found["sites"], "even": found["even"], "random": found["random"]}
    drawn = np.union1d(spec.observed_elements, np.concatenate([*networks.values()]))
    where: Change = {"observations.variables": None, "observations.indices": drawn.tolist()}
    if spec.quantities:  # each of which is observed at every one of `indices`
        cells = np.unique(drawn % layout.cells).tolist()
        drawn, where = (
            layout.select(cells, layout.variables),
            {"observations.indices": cells} if layout.gridded else {},
        )
    cases = [
        {
            "label": label,
            "observations": {"withhold": np.setdiff1d(drawn, np.append(kept, own)).tolist()},
        }
        for label, own in networks.items()
    ]
    score = "rmse_background" if spec.network.lead else "rmse_analysis"
    study = {"cases": cases, "seed": spec.seed + 1, "repeats": _TRUTHS, "rank_by": score}
    return {"network": None, "observations.withhold": None, **where, **study}
