"""Build the shim around ADOL-C, cache it, and load it."""

import ctypes
import functools
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from docpcore import PluginError
from docpnative import cache, sources

_SOURCE = Path(__file__).with_name("adolc_shim.cpp")
_INSTALL = "sudo apt-get install libadolc-dev g++"
_PREFIXES = (sys.prefix, "/usr", "/usr/local", "/opt/homebrew")


def missing_tools() -> str | None:
    if _prefix() is None:
        return f"it needs the ADOL-C library. Install it with: {_INSTALL} (or set ADOLC_PREFIX to where it is)"
    if shutil.which(_compiler()[0]) is None:
        return f"it needs a C++ compiler, and cannot find {_compiler()[0]}. Install one with: {_INSTALL}"
    return None


def _prefix() -> Path | None:
    chosen = os.environ.get("ADOLC_PREFIX")
    prefixes = map(Path, [chosen] if chosen else _PREFIXES)
    return next((prefix for prefix in prefixes if (prefix / "include/adolc/adolc.h").is_file()), None)


def _compiler() -> list[str]:
    return shlex.split(os.environ.get("CXX", "")) or ["c++"]


@functools.cache
def sweep_function() -> Any:
    """`docp_sweep` of the shim."""
    prefix = _prefix()
    if prefix is None or missing_tools():
        raise PluginError(f"diff 'adolc' is not available: {missing_tools()}")
    headers = [sources.file_digest(str(path)) for path in sorted((prefix / "include/adolc").rglob("*.h"))]
    key = "adolc-" + cache.digest(sources.file_digest(str(_SOURCE)), prefix, headers, platform.machine())
    # The cache's files carry a checksum, so the library is loaded from a copy.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        target = Path(folder, "shim.so")
        if stored := cache.read(key):
            target.write_bytes(stored)
        else:
            _build(prefix, target)
            cache.write(key, target.read_bytes())
        try:
            function = ctypes.CDLL(str(target)).docp_sweep
        except OSError as error:
            raise PluginError(
                f"The ADOL-C shim cannot be loaded: {error}. Reinstall with `{_INSTALL}`, "
                "and see that TMPDIR allows running programs."
            ) from None
    integers, reals = (np.ctypeslib.ndpointer(kind, flags="C") for kind in (np.intc, np.float64))
    function.argtypes = [integers] * 4 + [reals] * 2 + [ctypes.c_void_p, reals]
    function.restype = ctypes.c_char_p
    return function


def _build(prefix: Path, target: Path) -> None:
    cache.log.info("Compiling the ADOL-C shim. This is done once.")
    command = [*_compiler(), "-std=c++14", "-O1", "-shared", "-fPIC", str(_SOURCE), "-o", str(target)]
    if prefix != Path("/usr"):
        command.append(f"-I{prefix / 'include'}")
        for folder in (prefix / "lib", prefix / "lib64"):
            command += [f"-L{folder}", f"-Wl,-rpath,{folder}"]
    done = subprocess.run([*command, "-ladolc"], capture_output=True, text=True, errors="replace", check=False)
    if done.returncode:
        raise PluginError(f"The ADOL-C shim did not build. Try `{_INSTALL}`.\n{done.stderr[-1500:]}")
