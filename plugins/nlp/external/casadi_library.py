"""Ask the installed CasADi which solvers and options it has."""

import ctypes
from collections.abc import Iterable
from pathlib import Path

import casadi

from docpcore import ConfigurationError, PluginError

from .casadi_solvers import PROFILES
from .muting import muted

_FOLDER = Path(casadi.__file__).parent
_UNO_OPTION_NOT_FOUND = -1


def require_solver(name: str) -> None:
    files = _FOLDER.glob("*casadi_nlpsol_*")
    known = sorted({*PROFILES, *(file.name.split("nlpsol_")[1].split(".")[0] for file in files)})
    with muted():
        if name.isidentifier() and casadi.has_nlpsol(name):
            return
    if name not in known:
        raise ConfigurationError(f"nlp 'nlpsol': CasADi has no solver {name!r}. It has: {', '.join(known)}.")
    raise PluginError(
        f"nlp 'nlpsol': CasADi cannot load the library of {name!r}. Install it, with its licence, and put it "
        "on the library path (LD_LIBRARY_PATH on Linux); or choose ipopt or fatrop, which come with CasADi."
    )


def require_uno_options(names: Iterable[str]) -> None:
    """Uno takes any name in silence, but its C interface can say which it knows."""
    file = next((file for file in _FOLDER.glob("libuno.*") if file.suffix != ".a"), None)
    if file is None:  # a CasADi that was built against the system's Uno
        return
    uno = ctypes.CDLL(str(file))
    uno.uno_create_solver.restype = ctypes.c_void_p
    solver = ctypes.c_void_p(uno.uno_create_solver())
    try:
        for name in names:
            if uno.uno_get_solver_option_type(solver, name.encode()) == _UNO_OPTION_NOT_FOUND:
                raise ConfigurationError(f"nlp 'nlpsol': Uno has no option {name!r}. See Uno's list of options.")
    finally:
        uno.uno_destroy_solver(solver)
