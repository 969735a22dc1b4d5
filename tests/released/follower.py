"""Runs the files that each released manual told plug-in authors to follow."""

from typing import Literal

import numpy as np
import pytest

from tests.released.plugin import etkf, lorenz63, lorenz96, var3d  # isort: skip
from tests.released.plugin_5de2bbc import enkf_n, filters, models, nudging, shallow_water  # isort: skip

import dacore
from dacore.methods import METHODS
from dacore.models import MODELS


def renamed(kind, registry):
    name = f"my_{kind.model_fields['name'].default}"
    registry.register(
        type(
            name,
            (kind,),
            {"__annotations__": {"name": Literal[name]}, "name": name, "__module__": __name__},
        )
    )


for model in (lorenz63.Lorenz63, lorenz96.Lorenz96):
    renamed(model, MODELS)
for method in (etkf.ETKF, etkf.ETKS, var3d.ThreeDVar, var3d.FreeRun):
    renamed(method, METHODS)


def assert_alike(model, method, **more):
    """The copy, marked `my_`, against what is built in."""
    spec = {"cycles": 12, "truth": {"spinup_steps": 20}, **more}
    copied = dacore.run({**spec, "model": model, "method": method})
    built_in = dacore.run(
        {**spec, "model": model.removeprefix("my_"), "method": method.removeprefix("my_")}
    )
    assert not copied.summary["diverged"]
    for name, array in built_in.arrays.items():
        np.testing.assert_allclose(copied.arrays[name], array, atol=1e-5, err_msg=name)


for model in ("my_lorenz63", "my_lorenz96"):
    for method in ("my_etkf", "my_etks", "my_3dvar", "my_free_run", "4dvar"):
        assert_alike(model, method)


# A filter gets operators with its class. A method that cycles for itself cannot, and must say so.
assert_alike(
    "my_lorenz96", "my_etks", observations={"operator": {"q": "x[i+1]^2"}, "error": {"std": 4}}
)
with pytest.raises(dacore.SpecError, match="applies_operators"):
    assert_alike("my_lorenz96", "my_3dvar", observations={"operator": {"q": "x^2"}})
with pytest.raises(dacore.SpecError, match="sets_clock"):
    dacore.run({"model": {"name": "equations", "equations": {"x": "t"}}, "method": "my_3dvar"})


renamed(shallow_water.ShallowWater, MODELS), renamed(enkf_n.EnKFN, METHODS)
assert_alike("my_shallow_water", "my_enkf_n")
MODELS.register(models.Brusselator, models.Advection)
METHODS.register(filters.SerialEnKF, nudging.Nudging)
for model in ("brusselator", "advection"):
    for method in ({"name": "serial_enkf", "localization": 2}, "nudging"):
        spec = {"model": model, "cycles": 12, "truth": {"spinup_steps": 20}, "burn_in": 8}
        whole, free = (dacore.run(spec | {"method": one}) for one in (method, "free_run"))
        fits = [one.summary["innovation"]["analysis_rms"] for one in (whole, free)]
        assert fits[0] < fits[1]
        # They were written before `resume`, and get it all the same.
        later = dacore.run(spec | {"method": method, "cycles": 9}).resume(cycles=3)
        np.testing.assert_array_equal(later.arrays["analysis"], whole.arrays["analysis"][9:])
