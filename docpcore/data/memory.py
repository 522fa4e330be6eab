"""Refuse what cannot fit in memory, before any of it is allocated."""

import contextlib
import functools
import sys
from pathlib import Path

import psutil

from .errors import ProblemError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@functools.cache
def memory_limit() -> float:
    """The bytes that this process may have: the machine's, the container's, or its own limit."""
    limits = [psutil.virtual_memory().total]
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    with contextlib.suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def require_memory(size: float, what: str, remedy: str) -> None:
    """Raise a ProblemError, with the estimate and the limit, if `size` bytes do not fit."""
    if size > memory_limit():
        gigabytes = min(size, sys.float_info.max) / 1e9
        raise ProblemError(
            f"{what} needs about {_figure(gigabytes, ',.1f')} GB of memory, and the limit here is "
            f"{memory_limit() / 1e9:,.1f} GB. {remedy}"
        )


def _figure(number: float, form: str = ",") -> str:
    return format(number, form if number < 1e18 else ".1e")


def require_room_for_stages(horizon: int, nx: int = 1, nu: int = 1, nc: int = 0, remedy: str | None = None) -> None:
    """Refuse a problem by the dimension that is most to blame, unless the caller knows a better `remedy`.

    A solve keeps some 60 vectors over the rows, and three blocks a stage for the states and constraints. Where they
    are dense, the controls' rows take four: the Hessian, two working copies of it, and its factors.
    """
    size = 8 * (horizon + 1) * (60 * (nx + nu + nc) + (3 * (nx + nc) + 4 * nu) * (nx + nu))
    if size <= memory_limit():
        return
    count, things = max((nx, "states (nx)"), (nu, "controls (nu)"), (nc, "constraint rows a stage"))
    if horizon >= (nx + nu + nc) * (nx + nu):  # the two factors of the size
        what, advice = f"A horizon of {_figure(horizon)}", "Shorten the horizon, or take longer steps."
    else:
        what = f"A problem with {_figure(count)} {things}, over a horizon of {_figure(horizon)},"
        advice = f"A stage's memory grows with the square of its size: use fewer {things}."
    require_memory(size, what, remedy or advice)
