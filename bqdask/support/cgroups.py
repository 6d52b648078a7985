"""The memory that Linux's control groups still allow this process: the cap of a container or a SLURM job."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import NamedTuple

PROCESS = Path("/proc/self")
# Version 1 writes "no limit" as the largest whole number of pages.
_UNLIMITED = 2**62


class _Files(NamedTuple):
    """What a version of cgroups calls things."""

    limit: str
    usage: str
    cache: tuple[str, ...]  # in memory.stat: file pages, which the kernel drops before it kills anything


_VERSION_1 = _Files("memory.limit_in_bytes", "memory.usage_in_bytes", ("total_active_file", "total_inactive_file"))
_VERSION_2 = _Files("memory.max", "memory.current", ("active_file", "inactive_file"))


def cgroup_allowances() -> Iterator[int]:
    """The bytes left under each limit on this process's cgroup and its ancestors. None, where there are no cgroups."""
    try:
        lineages = _lineages(PROCESS, _read(PROCESS / "cgroup"))
    except (OSError, ValueError):
        return
    for files, folders in lineages:
        for folder in folders:
            with suppress(OSError, ValueError):  # no such file, or it says "max"
                limit = int(_read(folder / files.limit))
                if files is _VERSION_1 and folder is folders[0]:
                    # This also tells of ancestors that a container cannot see.
                    limit = min(limit, _statistics(folder).get("hierarchical_memory_limit", limit))
                if limit < _UNLIMITED:
                    yield limit - _used(folder, files)


def _used(folder: Path, files: _Files) -> int:
    statistics = _statistics(folder)
    try:
        return max(int(_read(folder / files.usage)) - sum(statistics.get(name, 0) for name in files.cache), 0)
    except (OSError, ValueError):  # a sandbox may show the limit alone
        return 0


def _statistics(folder: Path) -> dict[str, int]:
    try:
        return {name: int(value) for name, value in map(str.split, _read(folder / "memory.stat").splitlines())}
    except (OSError, ValueError):
        return {}


# A host can have thousands of mounts. A job may be moved to another cgroup, so that is part of the key.
@lru_cache(maxsize=1)
def _lineages(process: Path, membership: str) -> list[tuple[_Files, list[Path]]]:
    """For each mount that shows the process's cgroup: its folder, then its parent's, and so on."""
    own = {}
    for line in membership.splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            own[_VERSION_1 if controllers else _VERSION_2] = PurePosixPath(path)
    lineages = []
    for files, root, mount_point in _mounts(process):
        if files in own and own[files].is_relative_to(root):
            below = own[files].relative_to(root)
            if ".." not in below.parts:
                lineages.append((files, [mount_point / folder for folder in (below, *below.parents)]))
    return lineages


def _mounts(process: Path) -> Iterator[tuple[_Files, str, Path]]:
    """Each mount's version, the cgroup at its top, and where it is. See proc_pid_mountinfo(5)."""
    for line in _read(process / "mountinfo").splitlines():
        mount, _, filesystem = line.partition(" - ")
        kind, *_, options = filesystem.split(" ") if filesystem else ("", "")
        if kind == "cgroup2" or (kind == "cgroup" and "memory" in options.split(",")):
            root, mount_point = map(_unescaped, mount.split(" ")[3:5])
            yield _VERSION_2 if kind == "cgroup2" else _VERSION_1, root, Path(mount_point)


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), field)


def _read(path: Path) -> str:
    return os.fsdecode(path.read_bytes())
