"""A Python function as the model: Henon's map. This works locally, with any method but 4D-Var."""

import numpy as np

import dacore


def step(state, dt):
    x, y = state
    return np.array([1 - 1.4 * x**2 + y, 0.3 * x])


result = dacore.run(
    {
        "model": dacore.FunctionModel(step=step, variables=["x", "y"], dt=1),
        "cycles": 300,
        "truth": {"initial_state": [0, 0]},
        "observations": {"every": 1, "error": {"std": 0.01}},
        "initial": {"covariance": {"std": 0.01}},
        "method": {"name": "etkf", "members": 5, "inflation": {"posterior": 1.05}},
    }
)
print(f"analysis RMSE {result.summary['rmse_analysis']:.4f}, from observation errors of 0.01")
