import subprocess
import sys
from types import SimpleNamespace

import psutil
import pytest

from bqdask import InputError
from bqdask.support import cgroups
from bqdask.support.memory import available_memory, check_memory

MB = 10**6
HOST = 900 * MB
NO_LIMIT = 9223372036854771712


@pytest.fixture
def system(tmp_path, monkeypatch):
    """Writes a process's view of cgroups: its membership, the mounts by their roots, and the folders' files."""
    monkeypatch.setattr(cgroups, "PROCESS", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=HOST))

    def write(membership, mounts, folders):
        (tmp_path / "cgroup").write_text(membership)
        lines = ["22 1 8:1 / / rw shared:1 - ext4 /dev/sda1 rw"]
        for name, (root, filesystem) in mounts.items():
            mount_point = str(tmp_path / name).replace(" ", r"\040")
            lines.append(f"30 22 0:26 {root} {mount_point} rw,nosuid shared:4 master:2 - {filesystem}")
        (tmp_path / "mountinfo").write_text("\n".join(lines) + "\n")
        for folder, files in folders.items():
            (tmp_path / folder).mkdir(parents=True, exist_ok=True)
            for name, text in files.items():
                (tmp_path / folder / f"memory.{name}").write_text(f"{text}\n")

    return write


def version_2(limit, used=0, stat="anon 0"):
    return {"max": limit, "current": used, "stat": stat}


def version_1(limit, used=0, stat="total_rss 0"):
    return {"limit_in_bytes": limit, "usage_in_bytes": used, "stat": stat}


UNIFIED = {"unified": ("/", "cgroup2 cgroup2 rw")}


def test_the_ancestor_with_least_room_decides_though_another_has_a_lower_limit(system):
    folders = {
        "unified/slurm": version_2(800 * MB, 700 * MB),
        "unified/slurm/job:7": version_2(300 * MB, 50 * MB),
        "unified/slurm/job:7/step": version_2("max", 50 * MB),
        "unified/slurm/other": version_2(1 * MB),
    }
    system("0::/slurm/job:7/step\n", UNIFIED, folders)
    assert available_memory() == 100 * MB


def test_file_cache_counts_as_free_but_shared_memory_does_not(system):
    stat = f"file {350 * MB}\nshmem {50 * MB}\nactive_file {100 * MB}\ninactive_file {200 * MB}"
    system("0::/\n", UNIFIED, {"unified": version_2(500 * MB, 490 * MB, stat)})
    assert available_memory() == 310 * MB


def test_version_1_is_found_among_other_controllers(system):
    mounts = {**UNIFIED, "cpu": ("/", "cgroup cgroup rw,cpu"), "with blank": ("/", "cgroup cgroup rw,blkio,memory")}
    stat = f"inactive_file 0\ntotal_inactive_file {30 * MB}\ntotal_active_file {10 * MB}"
    folders = {
        "cpu/job": version_1(1 * MB),
        "with blank": version_1(NO_LIMIT),
        "with blank/job": version_1(400 * MB, 100 * MB, stat),
        "with blank/job/step": version_1(NO_LIMIT),
    }
    system("4:blkio,memory:/job/step\n3:cpu:/job\n0::/\n", mounts, folders)
    assert available_memory() == 340 * MB


@pytest.mark.parametrize(
    "files",
    [version_1(200 * MB, 20 * MB), version_1(NO_LIMIT, 20 * MB, f"hierarchical_memory_limit {200 * MB}")],
    ids=["its own limit", "a hidden ancestor's"],
)
def test_a_container_sees_its_cgroup_at_the_top_of_the_mount(system, files):
    system("4:memory:/docker/abc\n", {"memory": ("/docker/abc", "cgroup cgroup ro,memory")}, {"memory": files})
    assert available_memory() == 180 * MB


@pytest.mark.parametrize(("path", "root"), [("/../other", "/"), ("/jobs", "/job")])
def test_the_limit_of_a_cgroup_that_the_process_is_not_in_does_not_count(system, path, root):
    system(f"0::{path}\n", {"unified": (root, "cgroup2 cgroup2 rw")}, {"unified": version_2(1 * MB)})
    assert available_memory() == HOST


def test_a_process_that_is_moved_gets_its_new_limit(system):
    for job, limit in ("a", 100 * MB), ("b", 200 * MB):
        system(f"0::/{job}\n", UNIFIED, {f"unified/{job}": {"max": limit}})
        assert available_memory() == limit


def test_a_cgroup_past_its_limit_leaves_nothing(system):
    system("0::/\n", UNIFIED, {"unified": version_2(100 * MB, 120 * MB)})
    with pytest.raises(InputError, match=r"the task needs about 5 MB of memory, and 0 MB are available\. Ask for less"):
        check_memory(5 * MB, "the task", "Ask for less")


@pytest.mark.parametrize("platform", ["darwin", "win32"])
def test_a_system_without_cgroups_or_rlimits_has_the_host_s_memory(system, monkeypatch, platform):
    monkeypatch.setitem(sys.modules, "resource", None)
    monkeypatch.setattr("bqdask.support.memory.sys", SimpleNamespace(platform=platform))
    assert available_memory() == HOST


UNDER_A_LIMIT = """
import resource, sys, psutil
from bqdask.support.memory import available_memory

kind, size = getattr(resource, sys.argv[1]), getattr(psutil.Process().memory_info(), sys.argv[2])
resource.setrlimit(kind, (size + 200_000_000, resource.getrlimit(kind)[1]))
taken = bytearray(50_000_000)
print(left := available_memory())
bytearray(left - 10_000_000)
try:
    bytearray(left + 10_000_000)
except MemoryError:
    print("refused")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize(("kind", "size"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_under_ulimit_the_memory_available_is_what_can_be_allocated(kind, size):
    left, verdict = subprocess.check_output([sys.executable, "-c", UNDER_A_LIMIT, kind, size], text=True).split()
    assert (int(left), verdict) == (pytest.approx(150 * MB, abs=5 * MB), "refused")
