"""How much memory this process may use, so that a hopeless request fails before it is killed."""

import os
import sys
from collections.abc import Iterator
from math import inf
from pathlib import Path, PurePosixPath

PROCESS, CGROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")
FEW = 1e6  # numbers; fewer take less time to fill than the limits take to read
JACOBIAN_COPIES = 4  # that differencing and factorising a dense one may hold at once
ASSUMED = 32 * 2**30  # bytes, where the system does not tell


def _limit() -> float:
    return min(_physical(), *_container_limits(), *_left_by_rlimits())


def has_room(numbers: float) -> bool:
    """Whether they take at most half of what the process may use."""
    return numbers < FEW or 8 * numbers <= _limit() / 2


def has_room_for_jacobian(m: int, n: int) -> bool:
    return has_room(JACOBIAN_COPIES * m * n)


def fits_in_memory(numbers: float, what: str, advice: str) -> None:
    """Refuse at once a request for which there is no room."""
    if not has_room(numbers):
        raise ValueError(
            f"{what} needs {8 * numbers / 2**30:.3g} GiB of memory, over half of the "
            f"{_limit() / 2**30:.3g} GiB that this process may use. {advice}"
        )


def _physical() -> float:
    try:
        pages = os.sysconf("SC_PHYS_PAGES")
        return pages * os.sysconf("SC_PAGE_SIZE") if pages > 0 else ASSUMED
    except (AttributeError, ValueError, OSError):  # Windows has no sysconf
        return ASSUMED


def _read(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""


def _container_limits() -> Iterator[float]:
    """Those of our control group and its ancestors, in either version of the interface."""
    groups = {"": "/", "memory": "/"}  # version 2 names no controller
    for line in _read(PROCESS / "cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        groups.update(dict.fromkeys(controllers.split(","), path))
    for controller, file in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        # A container may see its own group at the top, whatever the path says.
        group = PurePosixPath(groups[controller].lstrip("/"))
        for folder in (group, *group.parents):
            text = _read(CGROUPS / controller / folder / file).strip()
            yield int(text) if text.isdecimal() else inf


def _left_by_rlimits() -> Iterator[float]:
    if sys.platform == "win32":
        return
    import resource

    for kind, field in ((resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            kibibytes = _read(PROCESS / "status").partition(field)[2].split()
            yield max(limit - 1024 * int(kibibytes[0]), 0) if kibibytes else limit
