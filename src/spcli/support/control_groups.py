"""The limits that Linux's control groups put on this process: a container's, or a SLURM or systemd job's own."""

import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")


def core_quota(process: Path = _PROCESS) -> float | None:
    """The tightest quota, in cores."""
    pairs = (
        _numbers(group, "cpu.max") or _numbers(group, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        for group in _groups(process, "cpu")
    )
    return min((pair[0] / pair[1] for pair in pairs if len(pair) == 2), default=None)


def memory_limit(process: Path = _PROCESS) -> int | None:
    """The tightest limit, in bytes. Above memory.high a job is slowed almost to a stop."""
    names = "memory.max", "memory.high", "memory.limit_in_bytes"
    limits = (limit for group in _groups(process, "memory") for name in names for limit in _numbers(group, name))
    return min(limits, default=None)


def _groups(process: Path, controller: str) -> Iterator[Path]:
    """The folders of the process's group and of its parents, under version 2 and version 1."""
    memberships = {}
    for line in _lines(process / "cgroup"):
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            memberships["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in _lines(process / "mountinfo"):
        mount, _, filesystem = line.partition(" - ")
        kind, options = filesystem.partition(" ")[0], filesystem.rpartition(" ")[2].split(",")
        if kind in memberships and (kind == "cgroup2" or controller in options):
            root, folder = map(_unescaped, mount.split()[3:5])
            # A container may be shown only its own part of the tree.
            own = memberships[kind].relative_to(root) if memberships[kind].is_relative_to(root) else PurePosixPath()
            yield from (Path(folder, group) for group in (own, *own.parents))


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), path)


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(errors="surrogateescape").splitlines()
    except OSError:
        return []


def _numbers(group: Path, *names: str) -> list[int]:
    """The numbers in these files; none where a file is absent or sets no limit."""
    words = [word for name in names for line in _lines(group / name) for word in line.split()]
    return [int(word) for word in words] if all(word.isdecimal() and int(word) for word in words) else []
