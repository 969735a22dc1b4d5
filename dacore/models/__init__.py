"""The models. A new one is a file here and an entry below, or a `dalab.models` entry point."""

from dacore.models.base import MODELS, Defaults, Model
from dacore.models.equations import Equations
from dacore.models.lorenz63 import Lorenz63
from dacore.models.lorenz96 import Lorenz96
from dacore.models.shallow_water import ShallowWater

MODELS.register(Lorenz63, Lorenz96, ShallowWater, Equations)

__all__ = ["MODELS", "Defaults", "Model"]
