import math
import os
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from pwagp import blas, host, runtime

GIB = 2**30


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Writes the kernel's files for a machine of eight cores."""

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(host, "ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(8)), raising=False)
    for cached in ("cores", "memory"):
        monkeypatch.setattr(host, cached, getattr(host, cached).__wrapped__)
    return write


@pytest.mark.parametrize(
    ("groups", "files", "cores", "memory"),
    [
        ("0::/", {"cpu.max": "max 100000", "memory.max": "max"}, 8, math.inf),
        ("0::/", {"cpu.max": "250000 100000", "memory.max": GIB}, 2, GIB),
        ("0::/", {"cpu.max": "50000 100000"}, 1, math.inf),
        ("0::/", {"cpu.max": "1600000 100000"}, 8, math.inf),
        ("0::/pod/us", {"pod/memory.max": GIB, "pod/us/memory.max": 2 * GIB}, 8, GIB),
        (
            "5:memory:/docker/a\n3:cpu,cpuacct:/docker/a\n0::/",
            {
                "cpu/cpu.cfs_quota_us": 300000,
                "cpu/cpu.cfs_period_us": 100000,
                "memory/memory.limit_in_bytes": GIB,
            },
            3,
            GIB,
        ),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, 8, math.inf),
    ],
)
def test_the_tightest_limit_of_a_control_group_holds(machine, groups, files, cores, memory):
    machine({"proc/self/cgroup": groups} | {f"sys/fs/cgroup/{k}": v for k, v in files.items()})
    assert (host.cores(), host.memory()) == (cores, memory)


def test_a_system_that_tells_nothing_is_all_ours(machine):
    assert (host.cores(), host.memory(), host.Load().spare_cores()) == (8, math.inf, 8)


@pytest.mark.parametrize(("idle", "ours", "spare"), [(7, 0.9, 8), (3, 2, 5), (0, 0.5, 1)])
def test_the_spare_cores_are_those_that_were_idle_or_ours(machine, monkeypatch, idle, ours, spare):
    load, ticks = host.Load(), os.sysconf("SC_CLK_TCK")
    for second in (1, 2):
        rows = [f"cpu{core} 9 9 9 {9 + second * ticks * (core < idle)} 0 9" for core in range(8)]
        machine({"proc/stat": "\n".join([*rows, f"cpu8 0 0 0 {second * ticks} 0 0"])})
        clocks = {"monotonic": second, "process_time": second * ours}
        monkeypatch.setattr(
            host, "time", Mock(**{f"{k}.return_value": v for k, v in clocks.items()})
        )
        found = load.spare_cores()
    assert found == spare


def test_blas_follows_the_spare_cores_up_to_what_it_was_allowed(monkeypatch):
    library, load = Mock(num_threads=4, filepath="scipy.libs/blas"), Mock()
    library.set_num_threads = lambda threads: setattr(library, "num_threads", threads)
    monkeypatch.setattr(blas, "_blas", lambda: SimpleNamespace(lib_controllers=[library]))
    monkeypatch.setattr(blas, "_load", load)
    load.spare_cores.return_value, seen = 3, []
    with runtime.running():
        for spare in (8, 1, 2):
            load.spare_cores.return_value = spare
            runtime.report(0.5)
            seen.append(library.num_threads)
        with blas.lapack_threads(10):
            seen.append(library.num_threads)
        seen.append(library.num_threads)
    assert [*seen, library.num_threads] == [4, 1, 2, 1, 2, 4]
