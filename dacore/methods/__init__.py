"""The methods. A new one is a file here and an entry below, or a `dalab.methods` entry point."""

from dacore.methods.base import METHODS, Assimilator, Method, Setting, Situation
from dacore.methods.enkf import DEnKF, EnKF
from dacore.methods.envar import FourDEnVar
from dacore.methods.etkf import ETKF, ETKS
from dacore.methods.hybrid_4dvar import Hybrid4DVar
from dacore.methods.hybrid_gain import HybridGain
from dacore.methods.letkf import LETKF, LETKS
from dacore.methods.serial import EAKF, EnSRF
from dacore.methods.var3d import FreeRun, ThreeDVar
from dacore.methods.var4d import FourDVar

METHODS.register(FreeRun, EnKF, DEnKF, EnSRF, EAKF, ETKF, LETKF, ETKS, LETKS)
METHODS.register(ThreeDVar, FourDVar, HybridGain, Hybrid4DVar, FourDEnVar)

__all__ = ["METHODS", "Assimilator", "Method", "Setting", "Situation"]
