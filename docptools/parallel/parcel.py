"""Pickle a model with its code, so that it reaches a worker that has none of the user's files."""

import pickle
import sys
import sysconfig
import threading
from types import ModuleType
from typing import Any

import cloudpickle

from docpcore import ProblemError
from docpcore.tool import OWN_PACKAGES

_lock = threading.Lock()  # cloudpickle's registry is global


def pack(value: object) -> bytes:
    with _lock:
        registered = cloudpickle.list_registry_pickle_by_value()
        modules = [module for module in _users_modules() if module.__name__ not in registered]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            return cloudpickle.dumps(value)
        except Exception as error:
            raise ProblemError(
                f"The problem cannot be sent to a worker: {error}. Keep open files, locks and the like out of "
                "what its functions refer to, or solve serially."
            ) from error
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)


def unpack(parcel: bytes) -> Any:
    try:
        return pickle.loads(parcel)
    except Exception as error:
        raise pickle.UnpicklingError(
            f"The worker cannot load the problem ({type(error).__name__}: {error}). "
            "Give it the same versions of Python and of the packages that the model uses."
        ) from error


def _users_modules() -> list[ModuleType]:
    """Python files that were imported from outside the installed packages."""
    installed = tuple(sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib"))
    return [
        module
        for name, module in list(sys.modules.items())
        if isinstance(module, ModuleType)
        and (file := str(vars(module).get("__file__"))).endswith(".py")
        and module.__name__ == name != "__main__"
        and not file.startswith(installed)
        and "-packages" not in file
        and name.partition(".")[0] not in OWN_PACKAGES
    ]
