"""4D-Var with B = w (L o P) + (1 - w) B_static: ETKF-4DVAR, 4DVAR-BEN and E4DVAR."""

from typing import Literal

import numpy as np
from pydantic import Field

from dacore.errors import within
from dacore.methods.base import Assimilator, Setting, Situation
from dacore.methods.filter import Hybrid, state_of
from dacore.methods.parts.companion import NEVER, WINDOW_END, WINDOW_START, Companion
from dacore.methods.parts.localization import ModalLocalization
from dacore.methods.var4d import FourDVar, assimilate
from dacore.spec.layout import Layout

_RECENTRING = {"window_end": WINDOW_END, "window_start": WINDOW_START, "none": NEVER}


class Hybrid4DVar(Hybrid, FourDVar):
    """4D-Var whose background covariance blends a static one with a filter's."""

    name: Literal["hybrid_4dvar"] = "hybrid_4dvar"  # type: ignore[assignment]
    ensemble_weight: float = Field(0.5, ge=0, le=1, description="The ensemble's share of B.")
    localization: ModalLocalization | None = None
    recenter: Literal["window_end", "window_start", "none"] = Field(
        "window_end", description="Where the ensemble's mean is moved to the 4D-Var analysis."
    )

    def complete(self, situation: Situation) -> None:
        super().complete(situation)
        if self.localization:
            with within("localization"):
                self.localization.check(situation.model)

    def workspace(self, layout: Layout, observed: int, window: int, interval: int) -> int:
        tapered = 6 * layout.size**2 if self.localization else 0
        return super().workspace(layout, observed, window, interval) + tapered

    def start(self, setting: Setting) -> Assimilator:
        own = self.variational(setting, 1.0 - self.ensemble_weight)
        ensemble = self.companion.ensemble(setting)
        modes = (
            self.localization.root(setting.model.layout())
            if self.localization
            else np.zeros((0, 0))
        )
        taper = modes.T @ modes
        companion = Companion(ensemble, self.ensemble_weight, taper, _RECENTRING[self.recenter])
        return Assimilator(
            {**state_of(ensemble), "state": own.x},
            lambda block, record: assimilate(own, companion, block, record, setting.random),
        )
