"""Control groups, as Linux shows them in SLURM jobs and in containers."""

from types import SimpleNamespace

import pytest

from napari_primaldual._backends.cpu import limits, threads

MB = 2**20
NO_LIMIT = 9223372036854771712
"""What version 1 says where there is none."""
SLURM_2 = (
    "0::/slurm/job_7/step_0/task_0",
    ["/ {root}/all rw shared:4 - cgroup2 cgroup2 rw"],
    {
        "all/slurm/job_7/step_0/task_0": {"memory.max": "max", "cpu.max": "max 100000"},
        "all/slurm/job_7/step_0": {"memory.max": 900 * MB, "memory.current": 100 * MB},
        "all/slurm/job_7": {
            "memory.max": 1000 * MB,
            "memory.current": 990 * MB,
            "memory.stat": f"anon 1\nactive_file {190 * MB}\ninactive_file {400 * MB}",
            "cpu.max": "250000 100000",
        },
        "all/slurm/job_8": {"memory.max": MB, "cpu.max": "1 100000"},
    },
)
SLURM_1 = (
    "4:memory:/slurm/uid_5/job_7/step_0\n2:cpu,cpuacct:/slurm/job_7\n1:cpuset:/other\n0::/",
    [
        "/ {root}/memory rw - cgroup cgroup rw,memory",
        "/ {root}/cpu rw - cgroup cgroup rw,cpu,cpuacct",
        "/ {root}/unified rw - cgroup2 cgroup2 rw",
    ],
    {
        "memory/slurm/uid_5/job_7/step_0": {"memory.limit_in_bytes": NO_LIMIT},
        "memory/slurm/uid_5/job_7": {
            "memory.limit_in_bytes": 1000 * MB,
            "memory.usage_in_bytes": 500 * MB,
            "memory.stat": f"inactive_file 0\ntotal_inactive_file {100 * MB}",
        },
        "cpu/slurm/job_7": {"cpu.cfs_quota_us": -1, "cpu.cfs_period_us": 100000},
        "cpu/slurm": {"cpu.cfs_quota_us": 300000, "cpu.cfs_period_us": 100000},
    },
)
DOCKER_1 = (
    "4:memory:/docker/abc\n2:cpu:/docker/abc",
    [
        "/docker/abc {root}/memory ro - cgroup cgroup rw,memory",
        "/docker/abc {root}/cpu ro - cgroup cgroup rw,cpu",
    ],
    {
        "memory": {"memory.limit_in_bytes": 700 * MB, "memory.usage_in_bytes": 100 * MB},
        "cpu": {"cpu.cfs_quota_us": 150000, "cpu.cfs_period_us": 50000},
    },
)
DOCKER_2 = (
    "0::/",
    ["/ {root}/all ro - cgroup2 cgroup rw"],
    {"all": {"memory.max": "max", "memory.high": 600 * MB, "cpu.max": "300000 100000"}},
)


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """One with 64 cores and 8000 MB free, whose control groups are in `tmp_path`."""
    monkeypatch.setattr(limits, "_PROC", tmp_path)
    monkeypatch.setattr(
        limits.psutil, "virtual_memory", lambda: SimpleNamespace(available=8000 * MB)
    )
    monkeypatch.setattr(threads.numba.config, "NUMBA_NUM_THREADS", 64)
    for name in ("NUMBA_NUM_THREADS", "SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU"):
        monkeypatch.delenv(name, raising=False)
    limits.core_quota.cache_clear()
    yield tmp_path
    limits.core_quota.cache_clear()


@pytest.mark.parametrize(("own", "mounts", "groups"), [SLURM_2, SLURM_1, DOCKER_1, DOCKER_2])
def test_the_tightest_limit_above_the_process_holds(machine, monkeypatch, own, mounts, groups):
    (machine / "cgroup").write_text(own)
    root = str(machine).replace(" ", r"\040")
    lines = ["/ /proc rw - proc proc rw", *(line.format(root=root) for line in mounts)]
    (machine / "mountinfo").write_text("".join(f"30 20 0:9 {line}\n" for line in lines))
    for group, files in groups.items():
        (machine / group).mkdir(parents=True, exist_ok=True)
        for name, value in files.items():
            (machine / group / name).write_text(f"{value}\n")
    assert limits.default_budget() == 300 * MB
    assert threads.thread_count() == 3
    monkeypatch.setenv("NUMBA_NUM_THREADS", "64")
    assert threads.thread_count() == 64


def test_without_control_groups_the_machine_or_the_slurm_job_is_the_limit(machine, monkeypatch):
    assert (limits.default_budget(), threads.thread_count()) == (4000 * MB, 64)
    held = SimpleNamespace(memory_info=lambda: SimpleNamespace(rss=200 * MB))
    monkeypatch.setattr(limits.psutil, "Process", lambda: held)
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "500")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "2")
    assert limits.default_budget() == 400 * MB
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "100")
    assert limits.default_budget() == 0
