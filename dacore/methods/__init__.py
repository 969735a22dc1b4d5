"""The methods. A new one is a file here and an entry below, or a `dalab.methods` entry point."""

from dacore.methods.base import METHODS, Assimilator, Method, RunContext, ValidationContext
from dacore.methods.ekf import EKF
from dacore.methods.ensemble.enkf import DEnKF, EnKF
from dacore.methods.ensemble.enkf_n import EnKFN
from dacore.methods.ensemble.esmda import ESMDA
from dacore.methods.ensemble.etkf import ETKF, ETKS
from dacore.methods.ensemble.ienks import IEnKS
from dacore.methods.ensemble.ies import IES
from dacore.methods.ensemble.letkf import LETKF, LETKS
from dacore.methods.ensemble.rhf import RHF
from dacore.methods.ensemble.serial import EAKF, EnSRF
from dacore.methods.free_run import FreeRun
from dacore.methods.hybrid.envar import FourDEnVar
from dacore.methods.hybrid.hybrid_4dvar import Hybrid4DVar
from dacore.methods.hybrid.hybrid_gain import HybridGain
from dacore.methods.mcmc.method import MCMC
from dacore.methods.particle.bootstrap import Particle
from dacore.methods.particle.lnetf import LNETF
from dacore.methods.particle.local import LocalParticle
from dacore.methods.variational.var3d import ThreeDVar
from dacore.methods.variational.var4d import FourDVar

METHODS.register(FreeRun, EnKF, DEnKF, EnSRF, EAKF, ETKF, LETKF, ETKS, LETKS)
METHODS.register(EnKFN, RHF, EKF, IEnKS, ESMDA, IES, Particle, LocalParticle, LNETF)
METHODS.register(ThreeDVar, FourDVar, HybridGain, Hybrid4DVar, FourDEnVar, MCMC)

__all__ = ["METHODS", "Assimilator", "Method", "RunContext", "ValidationContext"]
