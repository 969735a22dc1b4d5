"""A model whose state is followed by its estimated parameters, so that any method learns them.

Each parameter is one more variable, with the same value in every cell. That is what it means to
have no position: every observation lies near it, and a local method needs no special case.
One with a `correlation_length` is a true field, and differs from cell to cell.
"""

from typing import Literal

import numpy as np

from dacore.kernels.arrays import Array, Matrix, Random, Stack
from dacore.kernels.roots import Root
from dacore.models.base import Model
from dacore.models.dynamics import NO_SLOT, Dynamics, Linearisation
from dacore.models.priors import Prior
from dacore.models.python import hand_fields
from dacore.models.random_fields import random_fields
from dacore.spec.layout import Layout
from dacore.spec.mesh import as_mesh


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

    def _row_of(self, name: str, prior: Prior) -> tuple[float | None, ...]:
        """Of `Dynamics.estimated`."""
        if prior.correlation_length:
            return 0, prior.positive, 0, 0, *prior.ends(), True
        slot = self.model.slot_of(name) if name in self.model.named_parameters() else NO_SLOT
        return slot, prior.positive, prior.in_state()[1], prior.drift, *prior.ends(), False

    def rows_of(self, name: str) -> slice:
        """Of the state."""
        layout = self.model.layout()
        first = layout.size + layout.cells * list(self.priors).index(name)
        return slice(first, first + layout.cells)

    def _fields_in(self, x: Matrix) -> dict[str, Array]:
        """As (member, ...), in the shape of the model's own."""
        return {
            name: prior.from_state(x[self.rows_of(name)].T.clip(*prior.ends())).reshape(
                -1, *self.model.field_of(name).shape
            )
            for name, prior in self.priors.items()
            if prior.correlation_length
        }

    def dynamics(self, members: int = 1, *, noisy: bool = True) -> Dynamics:
        own = self.model.dynamics(members, noisy=noisy)
        if any(prior.correlation_length for prior in self.priors.values()):
            hand_fields(own, self._fields_in)
        return own._replace(
            estimated=np.array([*map(self._row_of, self.priors, self.priors.values())], np.float64),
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

    def _numbers(self, count: int, random: Random) -> dict[str, tuple[float, Array]]:
        """Each one's centre, and draws that have exactly its prior's mean and std."""
        priors = {name: one for name, one in self.priors.items() if not one.correlation_length}
        draws, found = random.standard_normal((len(priors), count)), {}
        draws -= draws.mean(axis=1, keepdims=True)
        for (name, prior), own in zip(priors.items(), draws, strict=True):
            centre, std = prior.in_state()
            values = centre + own * (std / own.std(ddof=1) if count > 1 else 1)
            if prior.bounds:  # even quantiles, in the order of the draws
                values = prior.quantiles((own.argsort().argsort() + 0.5) / count)
            found[name] = centre, values
        return found

    def with_priors(self, mean: Array, members: Array, random: Random) -> tuple[Array, Array]:
        """The first estimate, followed by draws from the priors."""
        layout, count = self.layout(), members.shape[1]
        numbers, means, parts = self._numbers(count, random), [mean], [members]
        for name, prior in self.priors.items():
            if prior.correlation_length:
                draws = random_fields(as_mesh(layout.grid), prior.correlation_length, count, random)
                draws -= draws.mean(axis=1, keepdims=True)
                parts.append(prior.field_from(draws, self.model.field_of(name)))
                means.append(parts[-1].mean(axis=1))
            else:
                means.append(np.full(layout.cells, numbers[name][0]))
                parts.append(np.tile(numbers[name][1], (layout.cells, 1)))
        return np.concatenate(means), np.vstack(parts)
