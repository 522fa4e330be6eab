"""What the installed packages offer."""

import functools
import importlib.metadata
from typing import Any


@functools.cache
def installed() -> Any:
    """All entry points, with `select`; their type depends on the version of Python."""
    return importlib.metadata.entry_points()
