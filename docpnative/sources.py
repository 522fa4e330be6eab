"""A digest of all that a module's code depends on, so that cached machine code is never stale.

That is its source; the same, in turn, for the modules whose functions or classes it imports; and the values of its
constants, which do not show where they came from.
"""

import enum
import functools
import hashlib
import os
import sys
from pathlib import Path
from types import ModuleType

import numpy as np

from docpcore.data.native.marks import marked_packages, source_files

from . import cache

_OUR_PACKAGES = ("docpcore", "docpnative", "docp_plugins")
_LIBRARIES = {"numpy", *sys.stdlib_module_names}  # the subset knows their functions, and translates none


def file_content(path: str) -> bytes:
    """As it was when it was imported, if it has marks in it."""
    if path not in source_files:
        source_files[path] = Path(path).read_bytes()
    return source_files[path]


_digested: dict[str, tuple[bytes, str]] = {}


def file_digest(path: str) -> str:
    content, known = file_content(path), _digested.get(path)
    if known is None or known[0] != content:
        if known:  # it has been imported again, changed
            module_digest.cache_clear()
            _contents.cache_clear()
        known = _digested[path] = content, hashlib.sha256(content).hexdigest()
    return known[1]


@functools.cache
def module_digest(*names: str) -> str:
    found, pending = set(names), list(names)
    for current in pending:
        pending += (new := _contents(current)[1] - found)
        found |= new
    return cache.digest("".join([_contents(name)[0] for name in sorted(found)]))


@functools.cache
def _contents(name: str) -> tuple[str, set[str]]:
    """The digest of one module's source and constants, and the modules that it may take compiled code from."""
    module, constants, imported = sys.modules[name], [], set()
    for key, value in list(vars(module).items()):
        if key.startswith("__"):
            continue
        if isinstance(value, ModuleType):
            # A package gains its submodules as attributes in whatever order the program imports them.
            if value.__name__ != f"{name}.{key}":
                imported.add(value.__name__)
        elif callable(value):
            imported.add(getattr(value, "__module__", None) or name)
        elif (text := _constant(value)) is not None:
            constants.append((key, text))
            imported.add(type(value).__module__)
    followed = {other for other in imported if other in sys.modules and _may_use(name, other)}
    file = getattr(module, "__file__", None)
    return cache.digest(name, _source_digest(file), sorted(constants)), followed


def _may_use(module: str, other: str) -> bool:
    """A package with marks may compile what it takes from any other. One without, such as SciPy, is not searched."""
    own, package = module.partition(".")[0], other.partition(".")[0]
    if own in _OUR_PACKAGES:
        return package in _OUR_PACKAGES
    return package not in _LIBRARIES if own in marked_packages else package in marked_packages


@functools.cache
def class_constants(cls: type) -> str:
    return repr([(name, _constant(value)) for name, value in vars(cls).items() if _is_frozen(name, value)])


def _is_frozen(name: str, value: object) -> bool:
    return isinstance(value, int | float | tuple) and not name.startswith("__")


def _source_digest(file: str | None) -> str | None:
    is_source = file in source_files or (file and file.endswith(".py") and os.path.isfile(file))
    return file_digest(file) if file and is_source else None


def _constant(value: object) -> str | None:
    """The text of a value that a compiler would freeze into the code; None for any other."""
    if isinstance(value, enum.Enum | int | float | complex | str | bytes | np.generic | range):
        return repr(value)
    if isinstance(value, np.ndarray):
        return cache.digest(value.dtype, value.shape, value.tobytes())
    if isinstance(value, tuple | frozenset):
        parts = [str(_constant(part)) for part in value]
        return repr((getattr(value, "_fields", ()), parts) if isinstance(value, tuple) else sorted(parts))
    return None
