"""Models whose step is written in JAX or PyTorch, which then give its derivatives.

Neither library is imported until such a model runs.
"""

import importlib.util
from typing import Any, ClassVar

from dacore.errors import SpecError
from dacore.models.function import WithStep
from dacore.models.propagator import Propagator


class _Differentiated(WithStep):
    has_adjoint: ClassVar[bool] = True
    library: ClassVar[str]

    def model_post_init(self, context: Any) -> None:
        super().model_post_init(context)
        if importlib.util.find_spec(self.library) is None:
            raise SpecError(
                "", f"needs {self.library}; install it with `pip install {self.library}`"
            )

    def checks_derivatives(self) -> bool:
        """No, as they are derived."""
        return False

    def padded_size(self) -> int:
        return 8 * self.layout().size


class JaxModel(_Differentiated):
    """A model whose step is `step(state, dt, **parameters) -> state` in JAX, for one flat state."""

    library: ClassVar[str] = "jax"

    def _own_propagator(self) -> Propagator:
        from dacore.models.by_jax import ByJax

        return ByJax(self)


class TorchModel(_Differentiated):
    """A model whose step is `step(state, dt, **parameters) -> state` in PyTorch, for one state.

    An `nn.Module` is used as it is when the model is made, and in evaluation mode. Its `forward`
    may leave out `dt`.
    """

    library: ClassVar[str] = "torch"

    def model_post_init(self, context: Any) -> None:
        super().model_post_init(context)
        from dacore.models.by_torch import frozen

        if not self._is_plug_in():
            self.step = frozen(self.step)

    def _own_propagator(self) -> Propagator:
        from dacore.models.by_torch import ByTorch

        return ByTorch(self)
