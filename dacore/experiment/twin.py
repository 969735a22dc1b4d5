"""Whether nature and its instruments can give all that the rest of a specification asks for."""

from typing import TYPE_CHECKING

from dacore.errors import SpecError, within
from dacore.experiment.context import Context
from dacore.spec.limits import check_limit

if TYPE_CHECKING:
    from dacore.experiment.spec import Spec


def _check_limits(spec: "Spec", context: Context) -> None:
    link, limits = spec.correspondence, context.limits
    size = link.nature.size
    check_limit("size", "the state's size", size, limits.state_size, "use a smaller grid")
    steps = spec.last_step - spec.first_step + spec.forecast_steps
    steps += 0 if spec.origin else spec.truth.spinup_steps or 0
    remedy = "lengthen it, or shorten the run"
    check_limit("dt", "the number of nature's steps", steps * link.substeps, limits.steps, remedy)


def _check_observed(spec: "Spec") -> None:
    """What is drawn must be in nature."""
    lacking, names = {*spec.correspondence.lacking}, spec.observable.variables
    behind = spec.quantities.variables_behind() if spec.quantities else [{name} for name in names]
    for name, needed in zip(names, behind, strict=True):
        if name in spec.observed_names and needed & lacking:
            key = f"operator.{name}" if spec.quantities else "variables"
            problem = f"nature has no {', '.join(sorted(needed & lacking))} to observe"
            shared = ", ".join(one for one in spec.layout.variables if one not in lacking)
            raise SpecError(key, f"{problem}; observe only {shared}")


def _check_nature(spec: "Spec", context: Context) -> None:
    if spec.nature is None:
        return
    with within("truth.model"):
        if spec.truth.model:
            _check_limits(spec, context)
        cells = spec.correspondence.nature.cells
        for name in spec.field_priors:
            with within(f"parameters.{name}"):
                if spec.nature.field_of(name).size != cells:
                    raise SpecError("", f"must have one value, or {cells:,}")
    if spec.truth.model:
        with within("observations"):
            if spec.record is None or spec.record.is_network:
                _check_observed(spec)
            spec.observations.quantities(spec.model, spec.nature)


def _check_instruments(spec: "Spec") -> None:
    if (real := spec.truth.observations) is None:
        return
    layout, elements = spec.observable, spec.observed_elements
    with within("truth.observations"):
        real.check_bias(layout.blocks_of(elements), layout.variables)
        if real.error:
            with within("error"):
                real.error.check_observed(layout, elements, spec.timeline)
        real.check_beside(spec.observations.error_beside(spec.timeline), layout.blocks_of(elements))


def check_twin(spec: "Spec", context: Context) -> None:
    _check_nature(spec, context)
    _check_instruments(spec)
