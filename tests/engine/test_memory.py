"""The memory limit, on folders laid out as Linux lays out its control groups."""

import ctypes
import struct
import sys
from types import SimpleNamespace

import pytest

from icejax.engine.memory import host_memory

UNLIMITED = 9223372036854771712  # how version 1 writes it
V1, V2 = "memory.limit_in_bytes", "memory.max"


@pytest.mark.parametrize(
    ("groups", "limits", "expected"),
    [
        (
            "0::/slurm/job:7/step\n",
            {
                f"slurm/{V2}": 5000,
                f"slurm/job:7/{V2}": 3000,
                f"slurm/job:7/step/{V2}": "max",
                f"slurm/job:8/{V2}": 10,
            },
            3000,
        ),
        (
            "5:cpu,cpuacct:/other\n4:hugetlb,memory:/slurm/job\n0::/\n",
            {
                f"memory/{V1}": UNLIMITED,
                f"memory/slurm/{V1}": 5000,
                f"memory/slurm/job/{V1}": 2000,
                f"memory/other/{V1}": 10,
            },
            2000,
        ),
        ("4:memory:/docker/abc\n", {f"memory/{V1}": 4000}, 4000),
        (None, {V2: 6000}, 6000),
        ("4:memory:/\n0::/\n", {f"memory/{V1}": UNLIMITED, V2: "max"}, None),
    ],
    ids=["v2", "v1", "container sees only its own group", "no list of groups", "no limit"],
)
def test_the_least_limit_up_the_tree_holds(groups, limits, expected, tmp_path):
    physical = host_memory(tmp_path)
    files = {f"sys/fs/cgroup/{name}": f"{limit}\n" for name, limit in limits.items()}
    for name, text in (files | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert host_memory(tmp_path) == (expected or physical)


def test_windows_is_asked(monkeypatch, tmp_path):
    def fill(record):
        assert struct.unpack_from("<I", record) == (ctypes.sizeof(record),) == (64,)
        struct.pack_into("<II7Q", record, 0, 64, 37, 2**37, 2**30, 1, 2, 3, 4, 0)
        return 1

    windll = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill))
    with monkeypatch.context() as patch:
        patch.setattr(ctypes, "windll", windll, raising=False)
        patch.setattr(sys, "platform", "win32")
        assert host_memory(tmp_path) == 2**37
