"""How much more memory this process can take."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from pathlib import Path

# A control group's limit, its use, and the part of that which is only a cache of files.
_CGROUP_V2 = ("memory.max", "memory.current", "inactive_file")
_CGROUP_V1 = ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")


def available_bytes(root: Path = Path("/")) -> float:
    """Return the least that the machine, the process's limits and its container leave.

    It is infinite where the system tells nothing. ``root`` holds ``proc`` and ``sys``.
    """
    found = [*_machine(root), *_process_limits(root), *_control_groups(root)]
    return max(min(found, default=math.inf), 0)


def _machine(root: Path) -> Iterator[float]:
    sizes = _figures(root / "proc/meminfo")
    if "MemAvailable" in sizes:
        yield 1024 * (sizes["MemAvailable"] + sizes.get("SwapFree", 0))
    elif "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ()):
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _process_limits(root: Path) -> Iterator[float]:
    try:
        import resource
    except ImportError:  # Windows has no such limits
        return
    used = _figures(root / "proc/self/status")
    for kind, field in (
        (resource.RLIMIT_AS, "VmSize"),
        (resource.RLIMIT_DATA, "VmData"),
    ):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            yield limit - 1024 * used.get(field, 0)


def _control_groups(root: Path) -> Iterator[float]:
    """Yield what is left in this process's group, and in each that holds it."""
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers not in ("", "memory"):
            continue
        limit_file, use_file, cache = _CGROUP_V1 if controllers else _CGROUP_V2
        group = Path(path.lstrip("/"))
        for part in (group, *group.parents):
            folder = root / "sys/fs/cgroup" / controllers / part
            limit, use = _text(folder / limit_file), _text(folder / use_file)
            if limit.isdecimal() and use.isdecimal():
                cached = _figures(folder / "memory.stat").get(cache, 0)
                yield int(limit) - int(use) + cached


def _figures(path: Path) -> dict[str, int]:
    """Read the lines of the form ``name: 123 kB`` or ``name 123``."""
    lines = (line.replace(":", " ").split() for line in _text(path).splitlines())
    return {w[0]: int(w[1]) for w in lines if len(w) > 1 and w[1].isdecimal()}


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="ascii", errors="replace").strip()
    except OSError:
        return ""
