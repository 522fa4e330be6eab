"""Turn a failed trace into a message that shows the user's line."""

import dis
import functools
import inspect
import itertools
import linecache
import os
import site
import sys
import sysconfig
import traceback
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np

import docpcore
from docpcore import DocpError, ProblemError, TraceError
from docpcore.plugin import Indices, ModelFunction

from .scalar import Tape, UntraceableError

Place = tuple[str, int]
STAND_IN_MARK = "__has_stand_ins__"  # among the globals of such a copy of a function

_LIBRARY_FOLDERS = tuple(
    str(folder) + os.sep
    for folder in (
        *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
        site.getusersitepackages(),
        *map(Path(np.__file__).parent.with_name, ("numpy", "scipy", "casadi")),  # they may be in another environment
        Path(docpcore.__file__).parent,
        Path(docpcore.__file__).parent.with_name("docptools"),
        Path(__file__).parent,
    )
)
# What a function raises when it objects to the type of its argument.
_OBJECTIONS = (TypeError, ValueError, AssertionError, NotImplementedError)
_FOLLOWED = ("docpcore", "docpnative", "docp_plugins", "docptools", "numpy", "casadi")
_ELEMENTARY = "Write this step with NumPy's elementary functions."
_REMEDIES = {
    "scipy.interpolate": "Call a spline, an interp1d or a RegularGridInterpolator that was built beforehand; "
    "np.interp also takes knots and values that vary.",
    "scipy.integrate": "Take a fixed number of steps, or let docptools.discretize do so.",
    "scipy.optimize": "Make the unknown a control, and its equation a Constraint.",
}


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


def missed_stand_ins(error: Exception) -> bool:
    """Whether the error came through a function of the user's that had none: a method, or one kept in a dict."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    return any(
        STAND_IN_MARK not in frame.f_globals and not is_library_file(frame.f_code.co_filename) for frame in frames
    )


def explain(function: ModelFunction, error: Exception, tape: Tape) -> TraceError:
    place, routine = _origin(function, error)
    summary = f"{type(error).__name__}: {str(error).strip():.200}".rstrip(".: ")
    if routine and (tape.refusal or not isinstance(error, UntraceableError)):
        remedy = _REMEDIES.get(".".join(routine.split(".")[:2]), _ELEMENTARY)
        reason = f"{routine} works on plain numbers, and has no traced form here. {remedy}"
    elif isinstance(error, UntraceableError) or tape.refusal:
        reason = str(error if isinstance(error, UntraceableError) else tape.refusal)
    elif tape.decisions and _raised_by_user(error):
        reason = (
            f"For some values it raises {summary}. Compiled code cannot raise: "
            "remove the test, and keep the values in range with bounds or a Constraint."
        )
    elif tape.decisions and isinstance(error, IndexError):
        reason = (
            f"For some values it raises {summary}. Every outcome of a comparison or a search is recorded, whatever "
            "the bounds: limit the index with min and max, or use np.interp or one of SciPy's interpolants."
        )
    else:
        reason = f"On symbols it raises {summary}. {_ELEMENTARY}"
    failure = trace_error(function, place, reason)
    failure.__cause__ = error
    return failure


def out_of_range(function: ModelFunction, error: LookupError, k: int, stages: Indices) -> ProblemError:
    lines = [f"At stage {k}, {function.name} raises {type(error).__name__}: {error!s:.200}."]
    lines += quoted(_origin(function, error)[0])
    lines += [f"p.k runs from {stages.min()} to {stages.max()} here. Give the table an entry for each index."]
    return ProblemError("\n".join(lines))


def _origin(function: ModelFunction, error: Exception) -> tuple[Place | None, str | None]:
    """The user's last line before the error, and the routine of a numerical library that it called."""
    place = home = definition(function)
    routine = None
    for frame, line in traceback.walk_tb(error.__traceback__):
        path = frame.f_code.co_filename
        if not is_library_file(path) or (home and path == home[0]):
            place, routine = (path, line), None
        elif routine is None:
            routine = _routine(frame)
    return place, routine


def _routine(frame: FrameType) -> str | None:
    """The public name of what a frame runs, if that is no part of the tracing or of the libraries that it follows."""
    module = str(frame.f_globals.get("__name__"))
    packages = module.split(".")
    if not module.startswith(("numpy.linalg", "numpy.fft")) and (
        packages[0] in (*_FOLLOWED, *sys.stdlib_module_names) or "_lib" in packages  # SciPy's decorators
    ):
        return None
    name = frame.f_code.co_name.removesuffix(".__call__").rpartition(".")[2]  # Cython gives the whole path
    if "self" in frame.f_locals:
        name = type(frame.f_locals["self"]).__name__ + ("" if name.startswith("_") else f".{name}")
    return ".".join([*itertools.takewhile(lambda part: not part.startswith("_"), packages), name])


def calling_place() -> Place | None:
    """The innermost line of the user's that is running."""
    frame: FrameType | None = sys._getframe(1)
    while frame is not None and is_library_file(frame.f_code.co_filename):
        frame = frame.f_back
    return None if frame is None else (frame.f_code.co_filename, frame.f_lineno)


def quoted(place: Place | None) -> list[str]:
    return [f'  File "{place[0]}", line {place[1]}', f"    {linecache.getline(*place).strip()}"] if place else []


def definition(function: ModelFunction) -> Place | None:
    target: Any = inspect.unwrap(function.function)
    while isinstance(target, functools.partial):
        target = target.func
    code = getattr(target, "__code__", None) or getattr(type(target).__call__, "__code__", None)
    if code is None or type(target).__module__.startswith("casadi"):
        return None
    return code.co_filename, code.co_firstlineno


def trace_error(function: ModelFunction, place: Place | None, reason: str) -> TraceError:
    lines = [f"{function.name} cannot be traced.", *quoted(place)]
    lines += [reason, 'Or choose diff="fd", which treats the function as a black box.']
    return TraceError("\n".join(line for line in lines if line.strip()))
