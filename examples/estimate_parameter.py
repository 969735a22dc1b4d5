"""A twin experiment in which a filter learns Lorenz-63's rho, from a wrong first guess."""

import dacore

result = dacore.run(
    {
        "model": {"name": "lorenz63", "rho": 22},
        "truth": {"model": {"rho": 28}},
        "estimate": {"rho": {"std": 4, "positive": True}},
        "method": {"name": "etkf", "members": 20, "inflation": {"posterior": 1.01}},
    }
)
rho = result.to_xarray().sel(parameter="rho")
for cycle in (1, 10, 100, 1000):
    mean, std = (rho[name][cycle - 1].item() for name in ("parameter_mean", "parameter_std"))
    print(f"cycle {cycle:4}: rho = {mean:.2f} ± {std:.2f}")
