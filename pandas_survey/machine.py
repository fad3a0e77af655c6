"""The memory and the cores that this process may use, which a container may hold down."""

import functools
import math
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

CGROUPS = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")
STATUS = Path("/proc/self/status")


@functools.cache
def usable_memory() -> int:
    """Bytes: the physical memory, or the tightest limit of a control group (v1 or v2)."""
    limits = [_physical_memory()]
    for folder in _control_groups("memory"):
        limits += _numbers_in(folder / "memory.max") + _numbers_in(folder / "memory.limit_in_bytes")
    return min(limits)


def address_space_left() -> float:
    """Bytes that `ulimit -v` and `ulimit -d` still allow, beside what the process has mapped."""
    if sys.platform == "win32":
        return math.inf
    import resource

    left = math.inf
    for kind, field in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            kilobytes = re.search(rf"^{field}:\s*(\d+)", _text_of(STATUS), re.MULTILINE)
            left = min(left, limit - (1024 * int(kilobytes[1]) if kilobytes else 0))
    return max(left, 0)


def usable_cores() -> int:
    """The cores that the process may run on, or fewer under a CPU quota."""
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    return min([cores, *cpu_quotas()])


@functools.cache
def cpu_quotas() -> list[int]:
    """Each control group's quota of CPU time, rounded up to whole cores."""
    quotas = []
    for folder in _control_groups("cpu"):
        version_1 = _numbers_in(folder / "cpu.cfs_quota_us")
        version_1 += _numbers_in(folder / "cpu.cfs_period_us")
        version_2 = _numbers_in(folder / "cpu.max")
        for numbers in (version_1, version_2):
            if len(numbers) == 2:  # a group with no quota has only a period
                quota, period = numbers
                quotas.append(math.ceil(quota / period))
    return quotas


def _physical_memory() -> int:
    if sys.platform == "win32":
        import psutil

        return int(psutil.virtual_memory().total)
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of the process's own group and of all groups above it. Each can set a limit."""
    yield from (CGROUPS, CGROUPS / controller)
    for line in _text_of(MEMBERSHIP).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = PurePosixPath(path.lstrip("/"))
            yield from (CGROUPS / controllers / folder for folder in (group, *group.parents))


def _numbers_in(path: Path) -> list[int]:
    """The positive numbers in a file. "max" and −1 both mean that there is no limit."""
    return [int(word) for word in _text_of(path).split() if word.isdecimal() and int(word)]


def _text_of(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
