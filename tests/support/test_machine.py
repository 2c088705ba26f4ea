"""The limits on cores and memory that control groups set."""

import os
from pathlib import Path

import pytest

from emtool.support import machine


@pytest.mark.parametrize(
    "files",
    [
        {"": "0::/slurm/job/step", "slurm/memory.max": "123456", "slurm/job/cpu.max": "250 100"},
        {
            "": "3:cpu,cpuacct:/job\n2:memory:/job",
            "memory/job/memory.limit_in_bytes": "123456",
            "cpu,cpuacct/job/cpu.cfs_quota_us": "300",
            "cpu,cpuacct/job/cpu.cfs_period_us": "100",
        },
    ],
    ids=["version 2", "version 1"],
)
def test_limits_of_nested_control_groups(files, monkeypatch):
    for name, text in files.items():
        Path("groups", name or "ours").parent.mkdir(parents=True, exist_ok=True)
        Path("groups", name or "ours").write_text(text)
    monkeypatch.setattr(machine, "_CGROUPS", Path("groups"))
    monkeypatch.setattr(machine, "_MEMBERSHIP", Path("groups/ours"))
    monkeypatch.setattr(machine, "_THREAD_VARIABLES", ())
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    for name in ("_cpu_quotas", "_memory_quotas"):
        monkeypatch.setattr(machine, name, getattr(machine, name).__wrapped__)
    assert (machine.core_count(), machine.memory_limit()) == (3, 123456)
