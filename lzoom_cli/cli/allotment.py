"""How many threads a run may use, and holding BLAS to that number too."""

import os
import sys

from lzoom_cli.util.threads import available_cpus, set_threads

MOST_THREADS = 1024
_LIBRARIES = ("OPENBLAS", "MKL", "BLIS", "OMP")


def allot_threads(asked: int | None) -> int:
    """`--threads`, or else what SLURM gave the task, or else the CPUs that it may run on.

    As a Typer callback it runs before NumPy is loaded, and so before BLAS starts its threads.
    """
    count = asked or min(_count_in("SLURM_CPUS_PER_TASK") or available_cpus(), MOST_THREADS)
    set_threads(count)
    for variable in (*(f"{name}_NUM_THREADS" for name in _LIBRARIES), "VECLIB_MAXIMUM_THREADS"):
        os.environ[variable] = str(min(count, _count_in(variable) or count))
    if "numpy" in sys.modules:
        from threadpoolctl import threadpool_limits

        threadpool_limits(int(os.environ["OPENBLAS_NUM_THREADS"]), user_api="blas")
    return count


def _count_in(variable: str) -> int:
    text = os.environ.get(variable, "").strip()
    return int(text) if text.isdecimal() else 0
