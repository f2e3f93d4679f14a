"""The memory and the cores that this process may use, in a container or a batch job too.

Linux limits a process through its control group and every group above that one. SLURM puts a job's
limit a few levels above the group of its processes.
"""

import ctypes
import os
import sys
from collections.abc import Iterator
from functools import cache
from math import ceil
from pathlib import Path
from typing import NamedTuple

import psutil

_PROC = Path("/proc/self")
_SHARE_OF_FREE = 0.5
"""Of the free memory, a call that was given no limit plans to use this much."""
_MEMORY_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.high", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)
"""A limit, the usage, and the prefix of the names in memory.stat: in version 2, and then in 1."""


class FreeMemory(NamedTuple):
    """What is left under one limit."""

    n_bytes: int
    owner: str
    """Whose limit that is. Processes of one machine that give the same owner share the bytes."""


def default_budget() -> int:
    """The bytes that a call may use if it was given no limit."""
    return int(_SHARE_OF_FREE * free_memory().n_bytes)


def free_memory() -> FreeMemory:
    """What is left under the tightest limit."""
    machine = FreeMemory(psutil.virtual_memory().available, "machine")
    least = min([machine, *_free_in_groups(), *_free_in_slurm_job()])
    return least._replace(n_bytes=max(least.n_bytes, 0))


def return_freed_memory() -> None:
    """glibc keeps freed arrays of up to 32 MB for the thread that had them, beyond any budget."""
    if sys.platform == "linux" and (trim := getattr(_c_library(), "malloc_trim", None)):
        trim(0)


@cache
def _c_library() -> ctypes.CDLL:
    return ctypes.CDLL(None)


@cache
def core_quota() -> int | None:
    """How many cores' worth of time the control groups allow, if they limit it."""
    quotas = []
    for group in _groups("cpu"):
        version_1 = _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        match _numbers(group / "cpu.max") or version_1:
            case [time, period]:
                quotas.append(ceil(time / period))
    return min(quotas, default=None)


def _free_in_groups() -> Iterator[FreeMemory]:
    """Cached files count as free, since the kernel drops them before it ends a process."""
    for group in _groups("memory"):
        for limit_file, usage_file, prefix in _MEMORY_FILES:
            for limit in _numbers(group / limit_file):
                words = _text(group / "memory.stat").split()
                stat = dict(zip(words[::2], words[1::2], strict=False))
                cached = sum(int(stat.get(f"{prefix}{a}_file", 0)) for a in ("active", "inactive"))
                used = sum(_numbers(group / usage_file)) - cached
                yield FreeMemory(limit - max(used, 0), str(group))


def _free_in_slurm_job() -> Iterator[FreeMemory]:
    """Some sites have no control groups, and end a job that they see using more than this."""

    def number(name: str) -> int:
        text = os.environ.get(f"SLURM_{name}", "")
        return int(text) if text.isdecimal() else 0

    megabytes = number("MEM_PER_NODE") or number("MEM_PER_CPU") * number("CPUS_ON_NODE")
    if megabytes:
        free = megabytes * 2**20 - psutil.Process().memory_info().rss
        yield FreeMemory(free, f"job {number('JOB_ID')}")


def _groups(controller: str) -> Iterator[Path]:
    """The folder of this process's control group, and of each above it, in either version."""
    own = {}
    for line in _text(_PROC / "cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if controller in controllers.split(","):
            own["cgroup"] = Path(path)
        elif not controllers:
            own["cgroup2"] = Path(path)
    for line in _text(_PROC / "mountinfo").splitlines():
        fields = [field.replace(r"\040", " ") for field in line.split(" ")]
        root, mount, kind, options = Path(fields[3]), Path(fields[4]), fields[-3], fields[-1]
        if kind in own and (kind == "cgroup2" or controller in options.split(",")):
            # A container mounts only its own part of the tree.
            below = own[kind].relative_to(root) if own[kind].is_relative_to(root) else Path()
            yield from (mount / part for part in (below, *below.parents))


def _numbers(file: Path) -> list[int]:
    """Those in a file. "max" and -1 stand for no limit, and are left out."""
    return [int(word) for word in _text(file).split() if word.isdecimal()]


def _text(file: Path) -> str:
    try:
        return os.fsdecode(file.read_bytes())
    except OSError:
        return ""
