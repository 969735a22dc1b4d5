"""Where the names of earlier releases are now. Every path is under `dacore`."""

# A module that is gone, and those that hold its names
MOVED = {
    "driver.batch_means": "diagnostics.batch_means",
    "driver.diagnostics": "diagnostics.base diagnostics.watcher diagnostics",
    "driver.keeping": "driver.chunks",
    "driver.tally": "",
    "figures.report": "results.report",
    "kernels.borrowing": "compiler.extensions.borrowing",
    "kernels.cache": "compiler.cache",
    "kernels.dispatchers": "compiler.ahead compiler.cache compiler.separate",
    "kernels.helpers": "compiler.helpers",
    "kernels.jit": "compiler.jit",
    "kernels.linking": "compiler.extensions.linking",
    "kernels.observations": "observing.batch",
    "kernels.references": "compiler.extensions.references",
    "kernels.sharing": "compiler.sharing",
    "kernels.slots": "compiler.slots",
    "methods.enkf": "methods.ensemble.enkf",
    "methods.envar": "methods.hybrid.envar",
    "methods.etkf": "methods.ensemble.etkf",
    "methods.filter": "methods.ensemble.filter methods.hybrid.base",
    "methods.hybrid_4dvar": "methods.hybrid.hybrid_4dvar",
    "methods.hybrid_gain": "methods.hybrid.hybrid_gain",
    "methods.letkf": "methods.ensemble.letkf",
    "methods.parts": "",
    "methods.parts.companion": "methods.hybrid.companion",
    "methods.parts.cost": "methods.variational.cost",
    "methods.parts.ensemble": "methods.ensemble.cycle",
    "methods.parts.ensemble_space": "methods.hybrid.ensemble_space",
    "methods.parts.gain": "methods.variational.static_gain",
    "methods.parts.inflation": "methods.ensemble.inflation",
    "methods.parts.localization": "released.ring observing.tapers observing.localization",
    "methods.parts.minimise": "methods.variational.solvers",
    "methods.parts.record": "methods.record",
    "methods.parts.sheets": "released.ring",
    "methods.parts.variational": "methods.variational.minimise",
    "methods.parts.window": "methods.variational.window released.cycles",
    "methods.serial": "methods.ensemble.serial",
    "methods.var3d": "methods.variational.var3d methods.free_run",
    "methods.var4d": "methods.variational.var4d",
    "models.equations.generate": "released.models",
    "models.equations.model": "models.equations",
    "models.equations.parser": "released.models expressions.parser",
    "models.equations.tree": "expressions.tree",
    "output.result": "output.header results.run",
    "spec.catalog": "experiment.catalog",
    "spec.footprint": "experiment.footprint",
    "spec.observations": "experiment.observations experiment.network experiment.data",
    "spec.sections": "experiment.sections experiment.truth experiment.initial",
    "spec.spec": "experiment.spec experiment.design",
    "study.hints": "summary.hints",
    "study.rows": "summary.rows",
    "study.tables": "summary.tables",
}


def _from(home: str, names: str, prefix: str = "") -> dict[str, str]:
    return {name: f"{home}:{prefix}{name}" for name in names.split()}


_CONTEXTS = {"Setting": "methods.base:RunContext", "Situation": "methods.base:ValidationContext"}
_DERIVED = "tendency tangent adjoint KERNELS"
# Single names that a module had, each with its home, and after a colon any new name
RENAMED = {
    "datasets.cells": _from("datasets.numbers", "MISSING is_missing to_float NumberReader"),
    "datasets.netcdf": {"HDF5_MARK": "datasets.variables"},
    "driver.nature": {"attractor_states": "driver.free_runs", "SPINUP_STEPS": "released.models"},
    "driver.tally": {"Tally": "diagnostics.batch_means:BatchMeans"},
    "driver.scores": {"Scores": "released.driver"},
    "figures.style": {"SCORES": "summary.tables", "LOGARITHMIC": "figures.scales"},
    "kernels.arrays": {"numba_type": "compiler.signatures"},
    "kernels.cache": {"KernelCache": "compiler.extensions.cache"},
    "kernels.jit": _from(
        "released.decorators", "threaded leaf inline view leaf_pointer calling_python"
    ),
    "kernels.lanes": {"spread": "kernels.lanes:broadcast"},
    "methods": _CONTEXTS,
    "methods.base": _CONTEXTS,
    "methods.letkf": {"analyse_on_threads": "methods.ensemble.letkf:analyse"},
    "methods.parts.companion": {
        "accompany": "methods.hybrid.companion:run_filter",
        "flow_rows": "methods.hybrid.companion:ensemble_root",
    },
    "methods.parts.ensemble": {
        "Analyse": "methods.ensemble.cycle:Analysis",
        **_from("released.cycles", "filter_cycle filter_block"),
    },
    "methods.parts.ensemble_space": {"minimise": "released.cycles:minimise_problem"},
    "methods.parts.variational": {"minimise": "released.cycles:minimise_cost"},
    "methods.var4d": {"assimilate": "released.cycles"},
    "methods.parts.inflation": {"Factors": "methods.ensemble.inflation:InflationFactors"},
    "methods.parts.window": {"Search": "methods.variational.window:Minimiser"},
    "models.equations": {},
    "models.fields": {"near": "models.halos", "span_of": "released.models"},
    "models.function": {"advance": "released.models"},
    "models.lorenz63": _from("released.models", _DERIVED, "lorenz63_"),
    "models.lorenz96": _from("released.models", _DERIVED, "lorenz96_"),
    "spec.limits": _from("experiment.context", "OpenData open_local Context LOCAL"),
    "spec.spec": {
        "Choice": "experiment.spec:IndependentKeys",
        "ENSEMBLE_DIAGNOSTICS": "released.driver",
    },
    "spec.sections": {"Diagnostic": "experiment.sections:DiagnosticName"},
}
