"""The models. A new one is a file here and an entry below, or a `dalab.models` entry point."""

from dacore.models.base import MODELS, Defaults, Model
from dacore.models.equations import Equations
from dacore.models.ikeda import Ikeda
from dacore.models.kuramoto_sivashinsky import KuramotoSivashinsky
from dacore.models.lorenz05 import Lorenz05
from dacore.models.lorenz63 import Lorenz63
from dacore.models.lorenz96 import Lorenz96
from dacore.models.lorenz96_two_scale import Lorenz96TwoScale
from dacore.models.lotka_volterra import LotkaVolterra
from dacore.models.program import Program
from dacore.models.qg import QuasiGeostrophic
from dacore.models.shallow_water import ShallowWater

MODELS.register(Lorenz63, Lorenz96, ShallowWater, Equations, Program)
MODELS.register(
    Lorenz96TwoScale, Lorenz05, KuramotoSivashinsky, Ikeda, LotkaVolterra, QuasiGeostrophic
)

__all__ = ["MODELS", "Defaults", "Model"]
