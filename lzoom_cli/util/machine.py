"""What this machine has to offer, within the limits of the process's control group (cgroup).

The files are those of the Linux kernel's cgroup-v2, cgroup-v1/memory and sched-bwc documents.
A limit binds every group below it, and SLURM sets it on the job, some levels above the process.
"""

import ctypes
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from math import ceil, inf
from pathlib import Path, PurePosixPath

_ROOT = Path("/")
_USABLE_SHARE = 0.8
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


def usable_memory_bytes() -> float:
    """Most of the machine's, or of what the job, the container or `ulimit` allows."""
    total = 16e9  # Windows has no sysconf.
    with suppress(AttributeError, ValueError):
        total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return _USABLE_SHARE * min([total, *_memory_limits_bytes(_ROOT), *_ulimit_room_bytes(_ROOT)])


def keep_freed_memory() -> None:
    """Have glibc reuse a solver's temporaries. Fresh pages cost as much as a pass over them."""
    _tune_malloc(_M_MMAP_THRESHOLD, 2**25)
    _tune_malloc(_M_TRIM_THRESHOLD, 2**27)


def share_one_heap() -> None:
    """Or each thread of a server keeps what it has freed to itself."""
    _tune_malloc(_M_ARENA_MAX, 1)


def _tune_malloc(option: int, value: int) -> None:
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).mallopt(option, value)


def allowed_threads() -> int:
    """What SLURM gave the task, or else the CPUs that it may run on; at most its CPU quota."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return ceil(min(count_in_environment("SLURM_CPUS_PER_TASK") or cpus or 1, _cpu_quota(_ROOT)))


def count_in_environment(variable: str) -> int:
    text = os.environ.get(variable, "").strip()
    return int(text) if text.isdecimal() else 0


def _ulimit_room_bytes(root: Path) -> Iterator[int]:
    """What `ulimit -v` and `-d` leave. They count address space, of which libraries take much."""
    limits, status = (_text(root / "proc/self" / name) for name in ("limits", "status"))
    for limit, usage in ("address space", "VmSize"), ("data size", "VmData"):
        if most := re.search(rf"Max {limit}\s+(\d+)", limits):
            # What is resident is counted in the estimates already.
            mapped, resident = (_kilobytes(status, key) for key in (usage, "VmRSS"))
            yield max(0, int(most[1]) - 1024 * max(0, mapped - resident))


def _kilobytes(status: str, key: str) -> int:
    found = re.search(rf"{key}:\s+(\d+)", status)
    return int(found[1]) if found else 0


def _memory_limits_bytes(root: Path) -> Iterator[int]:
    for group in _groups("memory", root):
        # Past memory.high a process is not killed, but all but stopped.
        names = "memory.max", "memory.high", "memory.limit_in_bytes"
        limits = [_text(group / name) for name in names]
        # Version 1 also tells the limit of the ancestors that a container cannot see.
        limits += re.findall(r"hierarchical_memory_limit (\d+)", _text(group / "memory.stat"))
        yield from (int(limit) for limit in limits if limit.isdecimal())


@cache
def _cpu_quota(root: Path) -> float:
    """How many CPUs' worth of time the process may take. No quota is written "max", or -1."""
    cpus = inf
    for group in _groups("cpu", root):
        times_us = _text(group / "cpu.max").split() or [
            _text(group / name) for name in ("cpu.cfs_quota_us", "cpu.cfs_period_us")
        ]
        with suppress(ValueError):
            quota_us, period_us = map(int, times_us)
            if quota_us > 0 and period_us > 0:
                cpus = min(cpus, quota_us / period_us)
    return cpus


def _groups(controller: str, root: Path) -> Iterator[Path]:
    """The folders of the process's cgroup and of its ancestors, as far up as they are mounted."""
    memberships = re.findall(r"(?m)^\d+:([^:\n]*):(.+)", _text(root / "proc/self/cgroup"))
    mounts = re.findall(
        r"(?m)^\S+ \S+ \S+ (\S+) /(\S*) .* - (cgroup2?) \S* (\S+)",
        _text(root / "proc/self/mountinfo"),
    )
    for controllers, group in memberships:
        for top, point, kind, options in mounts:
            # Version 1 has a hierarchy for each set of controllers; version 2 has one, unnamed.
            named = controller in controllers.split(",") and controller in options.split(",")
            if named or (not controllers and kind == "cgroup2"):
                mount = root / _unescaped(point)
                inner = _within_mount(PurePosixPath(group), PurePosixPath(_unescaped(top)), mount)
                if inner is not None:
                    yield from (mount / each for each in (inner, *inner.parents))


def _within_mount(group: PurePosixPath, top: PurePosixPath, mount: Path) -> PurePosixPath | None:
    """The path to a group from `top`, the group at the mount point; None if it lies elsewhere.

    Both are given from the root of the process's cgroup namespace. A mount that was made outside
    the namespace has a top like /../.., which hides the names between: look for the process.
    """
    if group.is_relative_to(top):
        inner = group.relative_to(top)
        return None if ".." in inner.parts else inner
    if set(top.parts[1:]) == {".."}:
        with suppress(OSError):
            for hidden in mount.glob("/".join("*" * len(top.parts[1:]))):
                folder = hidden.joinpath(*group.parts[1:])
                if str(os.getpid()) in _text(folder / "cgroup.procs").split():
                    return PurePosixPath(folder.relative_to(mount))
    return None


def _unescaped(path: str) -> str:
    """The list of mounts writes a space or a backslash as a backslash and three octal digits."""
    return re.sub(r"\\([0-7]{3})", lambda digits: chr(int(digits[1], 8)), path)


def _text(file: Path) -> str:
    """Empty if the file cannot be read, as on any system but Linux."""
    try:
        return os.fsdecode(file.read_bytes()).strip()
    except OSError:
        return ""
