"""Runs in DAPPER's own environment. Prints, for one case, microseconds a cycle and the RMSE."""

import json
import sys
import time

import dapper
import dapper.da_methods as da
import dapper.tools.progressbar
from dapper.mods.Lorenz63.sakov2012 import HMM as LORENZ63
from dapper.mods.Lorenz96.sakov2008 import HMM as LORENZ96

CYCLES = 2000
CASES = [
    (LORENZ63, da.EnKF("Sqrt", N=10, infl=1.02)),
    (LORENZ63, da.Var3D(xB=0.1)),
    (LORENZ96, da.LETKF(N=7, infl=1.04, loc_rad=7.3 / 1.82)),
    (LORENZ96, da.SL_EAKF(N=7, infl=1.07, loc_rad=11 / 1.82)),
    (LORENZ96, da.EnKF("Serial", N=28, infl=1.02)),
    (LORENZ96, da.EnKF("Sqrt", N=24, infl=1.02)),
    (LORENZ96, da.EnKF("PertObs", N=40, infl=1.06)),
]

vars(dapper.rc.comps).update(error_only=True)
dapper.tools.progressbar.disable_progbar = True
dapper.set_seed(1)
model, method = CASES[int(sys.argv[1])]
model.tseq.Ko = CYCLES - 1
truth, observations = model.simulate()
spent = []
for _ in range(2):
    started = time.perf_counter()
    method.assimilate(model, truth, observations, liveplots=False)
    spent.append(time.perf_counter() - started)
method.stats.average_in_time()
print(json.dumps([1e6 * min(spent) / CYCLES, method.avrgs.err.rms.a.val, dapper.__version__]))
