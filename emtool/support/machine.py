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


def _groups(controller: str) -> Iterator[Path]:
    """The folders of our control group and of those above it, whose limits all apply."""
    yield from (_CGROUPS, _CGROUPS / controller)
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, place = line.split(":", 2)
            if not controllers or controller in controllers.split(","):  # version 2, or 1
                own = PurePosixPath(place.lstrip("/"))
                yield from (_CGROUPS / controllers / part for part in (own, *own.parents))


def _numbers(folder: Path, *names: str) -> list[int]:
    """Empty where there is no such limit."""
    try:
        numbers = [int(word) for name in names for word in (folder / name).read_text().split()]
    except (OSError, ValueError):
        return []
    return numbers if all(number > 0 for number in numbers) else []


@cache
def _cpu_quotas() -> list[int]:
    files = (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"])
    pairs = (_numbers(group, *names) for group in _groups("cpu") for names in files)
    return [ceil(pair[0] / pair[1]) for pair in pairs if len(pair) == 2]


@cache
def _memory_quotas() -> list[int]:
    files = ("memory.max", "memory.limit_in_bytes")
    return [x for group in _groups("memory") for name in files for x in _numbers(group, name)]


def core_count() -> int:
    present = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    words = (os.environ.get(name, "").partition(",")[0].strip() for name in _THREAD_VARIABLES)
    asked = [int(word) for word in words if word.isdecimal() and int(word)]
    return min([present or 1, *_cpu_quotas(), *asked])


def memory_limit() -> int:
    """Bytes: the least of the machine's, the control groups' and ulimit's."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *_memory_quotas()]
    limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min(limit for limit in limits if limit > 0)


def require_memory(needed: float, job: str, remedy: str) -> None:
    limit = memory_limit()
    if needed > limit:
        raise InputError(
            f"{job} needs about {needed / 1e9:,.1f} GB of memory and this machine allows "
            f"{limit / 1e9:,.1f} GB; {remedy}"
        )
