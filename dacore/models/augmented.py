"""A model whose state is followed by its estimated parameters, so that any method learns them.

Each parameter is one more variable, with the same value in every cell. That is what it means to
have no position: every observation lies near it, and a local method needs no special case.
"""

from typing import Literal

import numpy as np

from dacore.kernels.arrays import Array, Random, Stack
from dacore.kernels.roots import Root
from dacore.models.base import Model
from dacore.models.dynamics import Dynamics, Linearisation
from dacore.models.priors import Prior
from dacore.spec.layout import Layout


class Augmented(Model):
    name: Literal["augmented"] = "augmented"
    model: Model
    priors: dict[str, Prior]

    @classmethod
    def of(cls, model: Model, priors: dict[str, Prior]) -> "Augmented":
        return cls.model_construct(model=model, priors=priors, dt=model.dt, noise=model.noise)

    def layout(self) -> Layout:
        own = self.model.layout()
        return own._replace(variables=(*own.variables, *self.priors), estimated=len(self.priors))

    def dynamics(self, members: int = 1, *, noisy: bool = True) -> Dynamics:
        estimated = [
            (
                self.model.slot_of(name),
                prior.positive,
                prior.in_state()[1],
                prior.drift,
                *prior.ends(),
            )
            for name, prior in self.priors.items()
        ]
        return self.model.dynamics(members, noisy=noisy)._replace(
            estimated=np.array(estimated, np.float64),
            column=np.zeros((self.model.layout().size, 1)),
        )

    def limits(self) -> dict[str, tuple[float, float]]:
        return self.model.limits()

    def linearisation(self) -> Linearisation:
        return self.model.linearisation()

    def stage_storage(self, steps: int) -> Stack:
        return self.model.stage_storage(steps)

    def noise_root(self) -> Root:
        return self.extended(self.model.noise_root())

    def extended(self, root: Root) -> Root:
        """A covariance of the model's state, with zeros for the parameters."""
        if not len(root.entries):
            return root
        rows = len(self.priors) * self.layout().cells
        starts = np.append(root.starts, root.starts[-1] + 1 + np.arange(rows))
        return Root(starts, np.append(root.entries, np.zeros(rows)))

    def with_priors(self, mean: Array, members: Array, random: Random) -> tuple[Array, Array]:
        """The first estimate, followed by draws that have exactly the priors' means and stds."""
        centres, deviations = np.transpose([prior.in_state() for prior in self.priors.values()])
        draws = random.standard_normal((len(centres), members.shape[1]))
        draws -= draws.mean(axis=1, keepdims=True)
        if members.shape[1] > 1:
            draws *= (deviations / draws.std(axis=1, ddof=1))[:, None]
        values = centres[:, None] + draws
        for k, prior in enumerate(self.priors.values()):
            if prior.bounds:  # even quantiles, in the order of the draws
                ranks = draws[k].argsort().argsort()
                values[k] = prior.quantiles((ranks + 0.5) / len(ranks))
        cells = self.layout().cells
        return (
            np.append(mean, centres.repeat(cells)),
            np.vstack([members, values.repeat(cells, axis=0)]),
        )
