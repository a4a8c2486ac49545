"""Memory and CPU limits, read from made-up /proc and /sys trees."""

import os

import pytest

from lzoom_cli.util import machine
from lzoom_cli.util.machine import allowed_threads, usable_memory_bytes

GIB = 2**30
MACHINE_GIB, MACHINE_CPUS = 512, 64
UNLIMITED_V1 = 9223372036854771712
JOB = "system.slice/slurmstepd.scope/job_41"
TASK = f"{JOB}/step_0/user/task_0"


def mount(point="", top="/", controllers=None):
    kind = f"cgroup cgroup rw,{controllers}" if controllers else "cgroup2 cgroup2 rw,nsdelegate"
    return f"35 24 0:30 {top} /sys/fs/cgroup{point} rw,nosuid shared:9 master:2 - {kind}"


def mounts_v1(top="/"):
    names = "cpuset", "cpu,cpuacct", "memory"
    return [mount(f"/{name}", top, name) for name in names]


@pytest.fixture
def limits(tmp_path, monkeypatch):
    """Lay out a tree, with files named from /sys/fs/cgroup; return the GiB and threads found."""
    monkeypatch.setattr(machine, "_ROOT", tmp_path)
    monkeypatch.delenv("SLURM_CPUS_PER_TASK", raising=False)
    sizes = {"SC_PHYS_PAGES": MACHINE_GIB * GIB // 4096, "SC_PAGE_SIZE": 4096}
    monkeypatch.setattr(os, "sysconf", sizes.get, raising=False)
    cpus = set(range(MACHINE_CPUS))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: cpus, raising=False)

    def find(groups, mounts, files):
        disk = "24 1 8:1 / / rw,relatime shared:1 - ext4 /dev/sda1 rw"
        tree = {f"sys/fs/cgroup/{name}": value for name, value in files.items()}
        tree |= {"proc/self/cgroup": groups, "proc/self/mountinfo": "\n".join([disk, *mounts])}
        for name, value in tree.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{value}\n")
        return round(usable_memory_bytes() / 0.8) / GIB, allowed_threads()

    return find


@pytest.mark.parametrize("tightest", ["system.slice", JOB, TASK])
def test_version_2_takes_the_tightest_ancestor(limits, tightest):
    files = {f"{JOB}/step_0/memory.max": 32 * GIB, f"{JOB}/step_0/cpu.max": "800000 100000"}
    files |= {f"{JOB}/step_0/user/memory.max": "max", f"{JOB}/step_0/user/cpu.max": "max 100000"}
    files |= {f"{tightest}/memory.max": 8 * GIB, f"{tightest}/cpu.max": "150000 50000"}
    files |= {f"{JOB}0/memory.max": GIB, f"{JOB}0/cpu.max": "100000 100000"}
    assert limits(f"0::/{TASK}", [mount()], files) == (8, 3)


def test_version_1_beside_an_empty_version_2(limits):
    job = "slurm/uid_7/job_41"
    groups = f"5:cpuset:/other\n4:memory:/{job}/step_0\n3:cpu,cpuacct:/batch/one\n0::/user.slice"
    files = {
        "memory/memory.limit_in_bytes": UNLIMITED_V1,
        f"memory/{job}/memory.limit_in_bytes": 4 * GIB,
        f"memory/{job}/step_0/memory.limit_in_bytes": UNLIMITED_V1,
        "memory/user.slice/memory.limit_in_bytes": GIB,
    }
    for group, quota in {"batch": 500000, "batch/one": -1, "other": 100000}.items():
        files[f"cpu,cpuacct/{group}/cpu.cfs_quota_us"] = quota
        files[f"cpu,cpuacct/{group}/cpu.cfs_period_us"] = 100000
    assert limits(groups, [*mounts_v1(), mount("/unified")], files) == (4, 5)


@pytest.mark.parametrize(("group", "top"), [("/", "/"), ("/docker/c0ffee", "/docker/c0ffee")])
def test_a_version_1_container_under_a_hidden_ancestor(limits, group, top):
    files = {
        "memory/memory.limit_in_bytes": 6 * GIB,
        "memory/memory.stat": f"rss 5\nhierarchical_memory_limit {2 * GIB}\ntotal_rss 5",
        "memory/docker/memory.limit_in_bytes": GIB,
        "cpu,cpuacct/cpu.cfs_quota_us": 200000,
        "cpu,cpuacct/cpu.cfs_period_us": 100000,
    }
    assert limits(f"4:memory:{group}\n3:cpu,cpuacct:{group}", mounts_v1(top), files) == (2, 2)


@pytest.mark.parametrize(("quota", "threads"), [(1000, 1), (250000, 3), (10**7, MACHINE_CPUS)])
def test_a_version_2_container_rounds_its_quota_up(limits, quota, threads):
    files = {"memory.max": 3 * GIB, "cpu.max": f"{quota} 100000"}
    assert limits("0::/", [mount()], files) == (3, threads)


def test_a_namespace_that_kept_the_hosts_mount(limits):
    files = {"jobs/ours/a/cgroup.procs": f"1\n{os.getpid()}", "jobs/ours/memory.max": 5 * GIB}
    files |= {"jobs/other/a/cgroup.procs": f"{os.getpid()}0", "jobs/other/memory.max": GIB}
    files |= {"jobs/cpu.max": "600000 100000"}
    assert limits("0::/a", [mount(top="/../..")], files) == (5, 6)


def test_memory_high_and_odd_names(limits):
    mounts = [mount(r"/my\040groups", r"/a\134x2db")]
    files = {"my groups/c:d/memory.high": 7 * GIB, "my groups/c:d/memory.max": 9 * GIB}
    assert limits(r"0::/a\x2db/c:d", mounts, files) == (7, MACHINE_CPUS)


@pytest.mark.parametrize(("slurm", "threads"), [("2", 2), ("16", 4)])
def test_a_quota_binds_slurms_count_too(limits, monkeypatch, slurm, threads):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", slurm)
    assert limits("0::/", [mount()], {"cpu.max": "400000 100000"})[1] == threads


@pytest.mark.parametrize(
    ("group", "top", "memory", "cpu"),
    [
        ("/", "/", 1024 * GIB, "max 100000"),
        ("/", "/", "", "100000"),
        ("/", "/", "lots", "100000 0"),
        ("/../outside", "/", GIB, "100000 100000"),
        ("/ours", "/other", GIB, "100000 100000"),
    ],
)
def test_limits_that_are_loose_garbled_or_anothers_are_ignored(limits, group, top, memory, cpu):
    files = {"memory.max": memory, "cpu.max": cpu}
    assert limits(f"0::{group}", [mount(top=top)], files) == (MACHINE_GIB, MACHINE_CPUS)


@pytest.mark.usefixtures("limits")
def test_a_system_without_proc():
    assert (usable_memory_bytes(), allowed_threads()) == (0.8 * MACHINE_GIB * GIB, MACHINE_CPUS)


def test_the_quota_is_read_once(limits, monkeypatch):
    limits("0::/", [mount()], {"cpu.max": "400000 100000"})
    monkeypatch.setattr(machine, "_text", lambda file: pytest.fail(f"{file} was read again"))
    assert allowed_threads() == 4
