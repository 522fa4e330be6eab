"""Model functions that are written with another library than NumPy.

An entry point of the group `docp.adapters` bears the name of a library's top-level package, and gives its adapter.
It is loaded only once a model function is one of that library's objects, or has failed within it.
"""

import functools
import importlib.metadata
import traceback
from collections.abc import Iterable, Sequence
from typing import Any, Protocol


class FunctionAdapter(Protocol):
    def input_count(self, function: Any) -> int | None:
        """How many inputs one of the library's function objects has; None for any other callable."""

    def column(self, data: Sequence[Any]) -> Any:
        """The last input of such an object, from the parameters and the series' rows."""

    def array(self, value: Any) -> Any:
        """A number or an array, as the library's operations take it."""


def adapter_of_object(function: Any) -> FunctionAdapter | None:
    """The adapter of the library whose function object this is."""
    adapters = _adapters(kind.__module__ for kind in type(function).__mro__)
    return next((adapter for adapter in adapters if adapter.input_count(function) is not None), None)


def adapter_of_error(error: Exception) -> FunctionAdapter | None:
    """The adapter of a library within which the error arose."""
    frames = traceback.walk_tb(error.__traceback__)
    return next(iter(_adapters(frame.f_globals.get("__name__", "") for frame, _ in frames)), None)


def _adapters(modules: Iterable[str]) -> list[FunctionAdapter]:
    libraries = {str(module).partition(".")[0] for module in modules} - {"builtins"}
    return [adapter for library in sorted(libraries) if (adapter := _adapter(library)) is not None]


@functools.cache
def _adapter(library: str) -> FunctionAdapter | None:
    return next((entry.load()() for entry in _entries() if entry.name == library), None)


@functools.cache
def _entries() -> importlib.metadata.EntryPoints:
    return importlib.metadata.entry_points(group="docp.adapters")
