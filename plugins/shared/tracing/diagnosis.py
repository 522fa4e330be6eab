"""Turn a failed trace into a message that shows the user's line."""

import dis
import functools
import inspect
import linecache
import os
import site
import sysconfig
import traceback
from pathlib import Path
from typing import Any

import docpcore
from docpcore import DocpError, TraceError
from docpcore.plugin import ModelFunction

from .scalar import Tape, UntraceableError

Place = tuple[str, int]

_LIBRARY_FOLDERS = tuple(
    str(folder) + os.sep
    for folder in (
        *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
        site.getusersitepackages(),
        Path(docpcore.__file__).parent,
        Path(docpcore.__file__).parent.with_name("docptools"),
        Path(__file__).parent,
    )
)
# What a function raises when it objects to the type of its argument.
_OBJECTIONS = (TypeError, ValueError, AssertionError, NotImplementedError)


def is_library_file(path: str) -> bool:
    return path.startswith((*_LIBRARY_FOLDERS, "<frozen")) or path.endswith(".pyx")


def is_users_own(error: Exception, tape: Tape) -> bool:
    """Whether the exception has nothing to do with tracing."""
    if isinstance(error, DocpError | MemoryError):
        return True
    return _raised_by_user(error) and not (tape.refusal or tape.decisions or isinstance(error, _OBJECTIONS))


def _raised_by_user(error: BaseException) -> bool:
    step = error.__traceback__
    while step and step.tb_next:
        step = step.tb_next
    if step is None or is_library_file(step.tb_frame.f_code.co_filename):
        return False
    return dis.opname[step.tb_frame.f_code.co_code[step.tb_lasti]] == "RAISE_VARARGS"


def came_from_casadi(error: Exception) -> bool:
    if isinstance(error, TypeError) and "'DM'" in str(error):  # symbol * DM
        return True
    frames = traceback.walk_tb(error.__traceback__)
    return any(frame.f_globals.get("__name__", "").split(".")[0] == "casadi" for frame, _ in frames)


def explain(function: ModelFunction, error: Exception, tape: Tape) -> TraceError:
    home = definition(function)
    places = [(frame.f_code.co_filename, line) for frame, line in traceback.walk_tb(error.__traceback__)]
    own = [place for place in places if not is_library_file(place[0]) or (home and place[0] == home[0])]
    summary = f"{type(error).__name__}: {str(error).strip():.200}".rstrip(".: ")
    if isinstance(error, UntraceableError) or tape.refusal:
        reason = str(error if isinstance(error, UntraceableError) else tape.refusal)
    elif tape.decisions and _raised_by_user(error):
        reason = (
            f"For some values it raises {summary}. Compiled code cannot raise: "
            "remove the test, and keep the values in range with bounds or a Constraint."
        )
    else:
        reason = f"On symbols it raises {summary}. Write this step with NumPy's elementary functions."
    failure = trace_error(function, own[-1] if own else home, reason)
    failure.__cause__ = error
    return failure


def definition(function: ModelFunction) -> Place | None:
    target: Any = inspect.unwrap(function.function)
    while isinstance(target, functools.partial):
        target = target.func
    code = getattr(target, "__code__", None) or getattr(type(target).__call__, "__code__", None)
    if code is None or type(target).__module__.startswith("casadi"):
        return None
    return code.co_filename, code.co_firstlineno


def trace_error(function: ModelFunction, place: Place | None, reason: str) -> TraceError:
    lines = [f"{function.name} cannot be traced."]
    if place:
        lines += [f'  File "{place[0]}", line {place[1]}', f"    {linecache.getline(*place).strip()}"]
    lines += [reason, 'Or choose diff="fd", which treats the function as a black box.']
    return TraceError("\n".join(line for line in lines if line.strip()))
