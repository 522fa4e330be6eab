"""A digest of all that a module's code depends on, so that cached machine code is never stale.

That is its source; the same, in turn, for each of our modules whose functions or classes it imports; and the
values of its constants, which do not show where they came from.
"""

import functools
import hashlib
import sys
from pathlib import Path
from types import ModuleType

import numpy as np

from docpcore.data.native.marks import source_files

from . import cache

_OUR_PACKAGES = ("docpcore", "docpnative", "docp_plugins")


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
    packages, found, pending = {*(name.partition(".")[0] for name in names), *_OUR_PACKAGES}, {}, list(names)
    while pending:
        if (current := pending.pop()) not in found:
            found[current], imported = _contents(current)
            pending += [other for other in imported if other.partition(".")[0] in packages]
    return cache.digest(sorted(found.items()))


@functools.cache
def _contents(name: str) -> tuple[str, set[str]]:
    """The digest of one module's source and constants, and the modules that its names come from."""
    module, constants, imported = sys.modules[name], [], set()
    for key, value in list(vars(module).items()):
        if key.startswith("__"):
            continue
        if isinstance(value, ModuleType):
            # A package gains its submodules as attributes in whatever order the program imports them.
            if value.__name__ != f"{name}.{key}":
                imported.add(value.__name__)
        elif (text := _constant(value)) is not None:
            constants.append((key, text))
        elif callable(value) and (origin := getattr(value, "__module__", None)) in sys.modules:
            imported.add(origin)
    file = getattr(module, "__file__", None)
    return cache.digest(file and file_digest(file), sorted(constants)), imported


def _constant(value: object) -> str | None:
    """The text of a value that a compiler would freeze into the code; None for any other."""
    if isinstance(value, int | float | complex | str | bytes | np.generic | range):
        return repr(value)
    if isinstance(value, np.ndarray):
        return cache.digest(value.dtype, value.shape, value.tobytes())
    if isinstance(value, tuple | frozenset):
        parts = [str(_constant(part)) for part in value]
        return repr((getattr(value, "_fields", ()), parts) if isinstance(value, tuple) else sorted(parts))
    return None
