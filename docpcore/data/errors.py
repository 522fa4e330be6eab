"""Errors for misuse. A numerical failure is a status, never one of these."""

import difflib
import inspect
import warnings
from collections.abc import Iterable


class DocpError(Exception):
    """Base of every error that docpcore raises for bad input."""


class ProblemError(DocpError, ValueError):
    """The problem's data or functions are not valid."""


class TraceError(ProblemError):
    """A model function does something that cannot be traced."""


class ConfigurationError(DocpError, ValueError):
    """A plugin name, option, setting or combination is not valid."""


class PluginError(DocpError):
    """A plugin is broken, ambiguous or lacks its library."""


class FileError(DocpError):
    """A file cannot be read or written, or its contents are not valid."""


class InputWarning(UserWarning):
    """Legal input that is probably not what was meant."""


def warn_of_input(message: str) -> None:
    """An InputWarning that points to the user's own line, however deep the call."""
    frame, level, own = inspect.currentframe(), 1, ("docpcore", "docptools", "docp_plugins")
    while frame and frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in own:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InputWarning, stacklevel=level)


def shown(value: object) -> str:
    """The start of a value's repr, which Python refuses for a huge integer or a deeply nested list."""
    try:
        return f"{value!r:.80}"
    except ValueError:
        return "a value with thousands of digits"
    except RecursionError:
        return "a deeply nested value"


def suggest(wrong: object, valid: Iterable[str]) -> str:
    """A sentence with the valid names, the nearest first."""
    names = sorted(valid)
    if not names:
        return "There are none to choose from."
    by_folded = {name.casefold(): name for name in names}
    nearest = difflib.get_close_matches(str(wrong).casefold(), by_folded, n=2)
    listing = f"Valid names: {', '.join(names)}."
    if not nearest:
        return listing
    return f"Did you mean {' or '.join(repr(by_folded[name]) for name in nearest)}? {listing}"
