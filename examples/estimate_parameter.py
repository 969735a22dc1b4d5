"""Estimate Lorenz-63's rho by making it a variable that does not change and is not observed."""

import dacore

equations = {"x": "10 * (y - x)", "y": "x * (rho - z) - y", "z": "x * y - 8 / 3 * z", "rho": "0"}
result = dacore.run(
    {
        "model": {"name": "equations", "equations": equations},
        "truth": {"initial_state": [1.5, -1.5, 25, 28], "spinup_steps": 0},
        "observations": {"every": 8, "variables": ["x", "y", "z"]},
        "initial": {"mean": [1, -1, 24, 22], "covariance": {"std": [1, 1, 1, 4]}},
        "method": {"name": "etkf", "members": 20, "inflation": {"posterior": 1.01}},
    }
)
rho = result.to_xarray().swap_dims(state="label").sel(label="rho")
for cycle in (1, 10, 100, 1000):
    now = rho.isel(time=cycle - 1)
    print(f"cycle {cycle:4}: rho = {now['analysis'].item():.2f} ± {now['analysis_std'].item():.2f}")
