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
