"""What this machine has to offer."""

import os
from contextlib import suppress
from pathlib import Path

_USABLE_SHARE = 0.8


def usable_memory_bytes() -> float:
    """Most of the machine's, or of the container's where that is less."""
    total = 16e9  # Windows has no sysconf.
    with suppress(AttributeError, ValueError):
        total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(OSError, ValueError):
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return _USABLE_SHARE * total


def allowed_threads() -> int:
    """What SLURM gave the task, or else the CPUs that it may run on."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return count_in_environment("SLURM_CPUS_PER_TASK") or cpus or 1


def count_in_environment(variable: str) -> int:
    text = os.environ.get(variable, "").strip()
    return int(text) if text.isdecimal() else 0
