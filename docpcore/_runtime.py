"""Native speed for the core's few loops, which are plain Python, without importing a compiler."""

import functools
from collections.abc import Callable
from typing import Any

from ._registry import installed


@functools.cache
def _compiler() -> Callable[..., Any]:
    (entry,) = installed().select(group="docp.runtime", name="jit")
    return entry.load()


@functools.cache
def compiled(loop: Callable[..., Any]) -> Callable[..., Any]:
    """`loop` as machine code. It may call no other Python function, and allocates nothing."""
    return _compiler()(loop)
