"""The same inversion on a server, whose workers launch flow.py for each member.

Start `DALAB_PROGRAMS=examples/darcy/programs.yaml dalab serve`, and then run this script.
"""

import numpy as np
import pandas as pd
from in_python import CELLS, ERROR, WELLS, forward, maps, random_fields

import dalab


def experiment(seed=0):
    random = np.random.default_rng(seed)
    (truth,) = random_fields(random, 1)
    values = forward([truth])[0] + ERROR * random.standard_normal(len(WELLS))
    wells = pd.DataFrame({"time": 1, "i": CELLS[WELLS, 0], "j": CELLS[WELLS, 1], "log_p": values})
    return truth, {
        "name": "Darcy flow",
        "model": {"name": "program", "program": "darcy"},
        "estimate": {"k": {"std": 2.1, "positive": True, "correlation_length": 4.2}},
        "observations": {"table": wells, "error": {"std": ERROR}},
        "method": "esmda",
    }


if __name__ == "__main__":
    truth, spec = experiment()
    (run,) = dalab.Client().submit(spec).wait().runs
    output = run.to_xarray()
    prior, posterior = np.log(output["field_prior"]), np.log(output["field_members"][0].T)
    error = np.sqrt(np.mean((posterior.values.mean(axis=0) - truth) ** 2))
    print(f"The misfit ends at {run.summary['misfit'][-1]:.2f}, and log k is off by {error:.2f}.")
    maps(truth, prior.values, posterior.values).savefig("darcy.png", dpi=120)
