"""Refuse what cannot fit in memory, before any of it is allocated."""

import contextlib
import functools
import math
import os
from pathlib import Path

from ._errors import ProblemError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@functools.cache
def memory_limit() -> float:
    """The bytes that this process may have: the machine's, the container's, or its own limit."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    with contextlib.suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    least = min(limit for limit in limits if limit > 0)
    return least if least < math.inf else 64e9  # where the system does not say


def require_memory(size: float, what: str, remedy: str) -> None:
    """Raise a ProblemError, with the estimate and the limit, if `size` bytes do not fit."""
    if size > memory_limit():
        raise ProblemError(
            f"{what} needs about {size / 1e9:,.1f} GB of memory, and the limit here is "
            f"{memory_limit() / 1e9:,.1f} GB. {remedy}"
        )


def require_room_for_stages(horizon: int, nx: int = 1, nu: int = 1, nc: int = 0) -> None:
    """A solve keeps some 60 vectors over the rows, and three blocks a stage."""
    size = 8 * horizon * (60 * (nx + nu + nc) + 3 * (nx + nc) * (nx + nu))
    require_memory(min(size, 10**300), f"A horizon of {horizon:,}", "Shorten the horizon, or take longer steps.")
