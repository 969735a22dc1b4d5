"""Runs in the peers' environment. Prints, for each case named, microseconds a cycle and the RMSE.

The case `first` is a newcomer's script, which the caller times as a whole.
"""

import json
import sys
import time
from importlib import import_module

import dapper
import dapper.da_methods as da
import dapper.tools.progressbar
import numpy as np

LORENZ63, LORENZ96 = "Lorenz63.sakov2012", "Lorenz96.sakov2008"
RADIUS = 1 / 1.82  # DAPPER's, for a half-width of 1
CASES = {
    "l63_etkf": (LORENZ63, 1000, da.EnKF("Sqrt", N=10, infl=1.02)),
    "l63_3dvar": (LORENZ63, 1000, da.Var3D(xB=0.1)),
    "l96_letkf": (LORENZ96, 700, da.LETKF(N=7, infl=1.04, loc_rad=7.3 * RADIUS)),
    "l96_eakf": (LORENZ96, 700, da.SL_EAKF(N=7, infl=1.07, loc_rad=11 * RADIUS)),
    "l96_ensrf": (LORENZ96, 2000, da.EnKF("Serial", N=28, infl=1.02)),
    "l96_etkf": (LORENZ96, 2000, da.EnKF("Sqrt", N=24, infl=1.02)),
    "l96_enkf": (LORENZ96, 2000, da.EnKF("PertObs", N=40, infl=1.06)),
    "l63_ekf": (LORENZ63, 1000, da.ExtKF(infl=180)),
    "l63_enkf_n": (LORENZ63, 1000, da.EnKF_N(N=10, rot=True)),
    "l63_ienks": (LORENZ63, 300, da.iEnKS("Sqrt", N=10, infl=1.02, rot=True)),
    "l63_particle": (LORENZ63, 500, da.PartFilt(N=800, reg=0.9, NER=0.2)),
    "l96_ekf": (LORENZ96, 2000, da.ExtKF(infl=10)),
    "l96_enkf_n": (LORENZ96, 2000, da.EnKF_N(N=24, rot=True)),
    "l96_lnetf": (
        "Lorenz96.todter2015",
        100,
        da.LNETF(N=80, rot=True, infl=1.06, Rs=1.4, loc_rad=9.1 * RADIUS),
    ),
    "ks_letkf": ("KS.bocquet2019", 400, da.LETKF(N=6, rot=True, infl=1.06, loc_rad=25 * RADIUS)),
    "qg_letkf": ("QG.sakov2008", 20, da.LETKF(N=25, infl=1.04, loc_rad=18.2 * RADIUS)),
}


def set_up(name, cycles):
    module = import_module(f"dapper.mods.{name}")
    model = module.HMM
    if name.endswith("todter2015"):  # its errors are Laplace's, and ours are normal
        observing, localizer = model.Obs(0), model.Obs(0).localizer
        observing.noise = dapper.mods.GaussRV(M=observing.M, C=1)
        # The LNETF of DAPPER 1.9 passes a time as well, which its localizer no longer takes.
        observing.localizer = lambda radius, way, *_, tag="GC": localizer(radius, way, tag=tag)
    if name.startswith("QG"):  # the caller has left states there: the truth's, then the members'
        module.model.mp = False
        states = np.load(module.sample_filename)["sample"]
        model.X0.sample = lambda count: states[:1] if count == 1 else states[1:].copy()
    times = model.tseq
    burn_in = times.dto * (cycles // 2)
    model.tseq = dapper.mods.Chronology(times.dt, dko=times.dko, Ko=cycles - 1, BurnIn=burn_in)
    return model


def measure(name, cycles, method):
    dapper.set_seed(1)
    model, spent = set_up(name, cycles), []
    truth, observations = model.simulate()
    while len(spent) < 2 and sum(spent) < 5:
        started = time.perf_counter()
        method.assimilate(model, truth, observations, liveplots=False)
        spent.append(time.perf_counter() - started)
    method.stats.average_in_time()
    return 1e6 * min(spent) / cycles, method.avrgs.err.rms.a.val


dapper.tools.progressbar.disable_progbar = True
if sys.argv[1:] == ["first"]:
    model, method = import_module(f"dapper.mods.{LORENZ63}").HMM, CASES["l63_etkf"][2]
    method.assimilate(model, *model.simulate(), liveplots=False)
else:
    vars(dapper.rc.comps).update(error_only=True)
    for line in sys.stdin:
        print(json.dumps([*measure(*CASES[line.strip()]), dapper.__version__]), flush=True)
