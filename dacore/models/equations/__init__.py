"""Models typed as equations: parse to a checked tree, differentiate it, generate kernels."""

from dacore.models.equations.model import Equations

__all__ = ["Equations"]
