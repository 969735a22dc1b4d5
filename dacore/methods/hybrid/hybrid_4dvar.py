"""4D-Var with B = w (L o P) + (1 - w) B_static: ETKF-4DVAR, 4DVAR-BEN and E4DVAR."""

from typing import Literal

import numpy as np
from pydantic import Field

from dacore.compiler.jit import kernel
from dacore.errors import within
from dacore.kernels.arrays import Random
from dacore.kernels.linalg import copy
from dacore.methods.base import Assimilator, Ranges, RunContext, ValidationContext
from dacore.methods.ensemble.cycle import recentre
from dacore.methods.ensemble.filter import assimilator_of
from dacore.methods.hybrid.base import Hybrid
from dacore.methods.hybrid.companion import (
    NEVER,
    WINDOW_END,
    WINDOW_START,
    Companion,
    ensemble_root,
    modulation_of,
    run_filter,
    unscreened,
)
from dacore.methods.record import Record
from dacore.methods.variational.controls import (
    add_drift,
    record_variances,
    update_covariance,
    with_parameter_columns,
)
from dacore.methods.variational.minimise import minimise
from dacore.methods.variational.solvers import MEMORY
from dacore.methods.variational.var4d import (
    FourDVar,
    Variational,
    close_window,
    modulated_cost,
    open_window,
)
from dacore.models import Model
from dacore.observing.batch import Observations
from dacore.observing.localization import ModalLocalization, half_width_ranges
from dacore.spec.layout import Layout

_RECENTRING = {"window_end": WINDOW_END, "window_start": WINDOW_START, "none": NEVER}

_FORMED_UP_TO = 1024  # elements, for which a root of the localised covariance is a matrix


@kernel
def _assimilate(
    var: Variational, companion: Companion, block: Observations, record: Record, random: Random
) -> int:
    cycles, ensemble, ahead = len(block.steps), companion.ensemble, int(var.at_first_observation)
    from_prior, share = companion.recentres == WINDOW_START, 1.0 - companion.weight
    C = var.parameter_covariance
    for first in range(0, cycles, var.minimiser.window):
        stop = min(first + var.minimiser.window, cycles)
        if not run_filter(ensemble, block, first, first + ahead, record, random):
            return first
        # Observations in the cost must not have shaped the covariance already.
        of_prior = ahead > 0 or var.observes_start or from_prior
        flow, modulation = ensemble_root(companion, of_prior), modulation_of(companion, of_prior)
        add_drift(var.model, var.x, share * (stop - first - (block.steps[first] == 0)), C)
        window = open_window(var, block, first, stop, record)
        if from_prior:
            copy(ensemble.prior_mean, var.x)
        columns = with_parameter_columns(flow, var.model, C)
        cost = modulated_cost(var, columns, modulation, window, block)
        start, jumps = minimise(cost, var.minimiser, record)
        update_covariance(cost, C)
        if from_prior:
            recentre(ensemble, start)
        if not run_filter(ensemble, block, first + ahead, stop, record, random):
            return first
        record_variances(var.model, C, companion.weight, record.analysis_variance[first:stop])
        if not close_window(var, window, start, jumps, record):
            return first
        if companion.recentres == WINDOW_END:
            recentre(ensemble, record.analysis[stop - 1])
    return cycles


class Hybrid4DVar(Hybrid, FourDVar):
    """4D-Var whose background covariance blends a static one with a filter's."""

    name: Literal["hybrid_4dvar"] = "hybrid_4dvar"  # type: ignore[assignment]
    ensemble_weight: float = Field(0.5, ge=0, le=1, description="The ensemble's share of B.")
    localization: ModalLocalization | None = None
    recenter: Literal["window_end", "window_start", "none"] = Field(
        "window_end", description="Where the ensemble's mean is moved to the 4D-Var analysis."
    )

    def complete(self, situation: ValidationContext) -> None:
        super().complete(situation)
        if self.localization:
            with within("localization"):
                self.localization.check(situation.model)

    def tuning_ranges(self, model: Model) -> Ranges:
        local = half_width_ranges(self.localization, model) if self.localization else {}
        return super().tuning_ranges(model) | local | {"ensemble_weight": (0.0, 1.0)}

    def workspace(self, layout: Layout, observed: int, window: int, interval: int) -> int:
        tapered = 0
        if local := self.localization:
            columns = (local.modes or layout.cells) * self.ensemble_size
            formed = 5 * min(columns, layout.size) * layout.size
            applied = (2 * MEMORY + 8) * columns + 3 * self.ensemble_size * layout.size
            tapered = local.entries(layout) + (applied if layout.size > _FORMED_UP_TO else formed)
        return super().workspace(layout, observed, window, interval) + tapered

    def start(self, setting: RunContext) -> Assimilator:
        var, layout = self.variational(setting, 1.0 - self.ensemble_weight), setting.model.layout()
        # The window leaves out outliers for both, unless the filter meets its first cycle earlier.
        screens = var.at_first_observation
        ensemble = self.companion.ensemble(setting if screens else unscreened(setting))
        modes, taper = np.ones((1, layout.size)), np.zeros((0, 0))
        is_large = self.localization is not None and layout.size > _FORMED_UP_TO
        if self.localization:
            modes = self.localization.root(layout)
            if len(modes) * self.ensemble_size > layout.size and not is_large:
                taper = modes.T @ modes
        recentres = _RECENTRING[self.recenter]
        companion = Companion(ensemble, self.ensemble_weight, modes, taper, recentres, is_large)
        return assimilator_of(
            ensemble,
            lambda block, record: _assimilate(var, companion, block, record, setting.random),
            {
                "state": var.x,
                "parameter_covariance": var.parameter_covariance,
                "prior_mean": ensemble.prior_mean,  # from which the next window may start
                "prior": ensemble.prior,
            },
        )
