"""What this process may use of the machine: cores and memory."""

import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from math import ceil
from pathlib import Path, PurePosixPath

from emtool.errors import InputError

_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS")  # joblib sets them in its workers


def _control_groups(controller: str) -> Iterator[Path]:
    """Yield the folders of our control group and of those above it, whose limits all apply."""
    yield _CGROUPS
    yield _CGROUPS / controller
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, location = line.split(":", 2)
            # A line of version 2 names no controllers, and one of version 1 lists them.
            if not controllers or controller in controllers.split(","):
                group = PurePosixPath(location.lstrip("/"))
                for level in (group, *group.parents):
                    yield _CGROUPS / controllers / level


def _read_limits(folder: Path, *file_names: str) -> list[int]:
    """Read the numbers in a control group's files. The list is empty if they set no limit."""
    numbers: list[int] = []
    try:
        for name in file_names:
            words = (folder / name).read_text().split()
            numbers += map(int, words)
    except (OSError, ValueError):  # no such file, or the word "max"
        return []
    return numbers if all(number > 0 for number in numbers) else []


@cache
def _cpu_quotas() -> list[int]:
    """Return the cores that each control group with a quota allows, rounded up."""
    cores = []
    for group in _control_groups("cpu"):
        version_2 = _read_limits(group, "cpu.max")
        version_1 = _read_limits(group, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        for limits in (version_2, version_1):
            if len(limits) == 2:
                quota, period = limits
                cores.append(ceil(quota / period))
    return cores


@cache
def _memory_quotas() -> list[int]:
    """Return the bytes that each control group with a limit allows."""
    quotas = []
    for group in _control_groups("memory"):
        quotas += _read_limits(group, "memory.max")  # version 2
        quotas += _read_limits(group, "memory.limit_in_bytes")  # version 1
    return quotas


def _requested_threads() -> list[int]:
    """Return the numbers of threads that environment variables ask for."""
    requests = []
    for name in _THREAD_VARIABLES:
        # OpenMP takes a list, with a number for each level of nesting.
        first = os.environ.get(name, "").split(",")[0].strip()
        if first.isdecimal() and int(first) > 0:
            requests.append(int(first))
    return requests


def core_count() -> int:
    """Return the cores that CPU affinity, control groups and the environment all allow."""
    present = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([present or 1, *_cpu_quotas(), *_requested_threads()])


def memory_limit() -> int:
    """Return the bytes that the machine, its control groups and ulimit all allow."""
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    limits = [physical, *_memory_quotas()]
    for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
        soft_limit, _ = resource.getrlimit(kind)
        limits.append(soft_limit)
    return min(limit for limit in limits if limit > 0)  # an unlimited resource gives −1


def require_memory(needed: float, job: str, remedy: str) -> None:
    """Refuse, before it starts, a job that needs more bytes than this process may use."""
    limit = memory_limit()
    if needed > limit:
        raise InputError(
            f"{job} needs about {needed / 1e9:,.1f} GB of memory and this machine allows "
            f"{limit / 1e9:,.1f} GB; {remedy}"
        )
