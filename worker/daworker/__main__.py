"""`python -m daworker PROCESSES`: a Celery worker. `dalab worker` and `dalab serve` start it."""

import os
import sys

# Before NumPy loads. A thread pool that ran before a fork would kill the child.
for _variable in (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
):
    os.environ[_variable] = "1"

if __name__ == "__main__":
    from daworker.app import main

    main(int(sys.argv[1]))
