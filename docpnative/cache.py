"""The disk cache: files named by a digest of what made them, each with a checksum.

A cache that cannot be read or written only costs time.
"""

import contextlib
import hashlib
import logging
import os
import re
from pathlib import Path

import platformdirs

from docpcore import ConfigurationError, FileError
from docpcore.plugin import write_atomically

log = logging.getLogger("docp")
_CHECKSUM_SIZE = 32
_DEFAULT_MEGABYTES = 500.0  # the solver's own loops take about 10, and a model seldom 1
_KEPT_SHARE = 0.8  # of the limit, after a clearing: the room left is what makes clearings rare
_OWN_FILE = re.compile(r"[a-z]+-[0-9a-f]{40}")  # the folder may hold the user's files too
_room: dict[Path, float] = {}  # the bytes that this process may write before it looks at a folder again


def directory() -> Path | None:
    """None for a user without a home folder."""
    if chosen := os.environ.get("DOCP_CACHE_DIR"):
        return Path(chosen)
    try:
        folder = Path(platformdirs.user_cache_dir("docpcore"))
    except (RuntimeError, KeyError, OSError, ValueError):
        return None
    return folder if folder.is_absolute() else None


def digest(*parts: object) -> str:
    """A key for parts whose `repr` shows all of them. Give arrays as bytes."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:40]


def read(key: str) -> bytes | None:
    """What was stored under `key`; None if it is absent or damaged."""
    if (folder := directory()) is None:
        return None
    try:
        stored = (folder / key).read_bytes()
    except OSError:
        return None
    with contextlib.suppress(OSError):
        os.utime(folder / key)  # marks it as recently used
    content = stored[_CHECKSUM_SIZE:]
    return content if stored[:_CHECKSUM_SIZE] == _checksum(key, content) else None


def write(key: str, content: bytes) -> None:
    if (folder := directory()) is None:
        return
    with contextlib.suppress(FileError, OSError):
        write_atomically(folder / key, _checksum(key, content) + content)
        _room[folder] = _room.get(folder, 0.0) - _CHECKSUM_SIZE - len(content)
        if _room[folder] < 0.0:
            _room[folder] = _clear(folder, _size_limit())


def _size_limit() -> float:
    text = os.environ.get("DOCP_CACHE_MB") or str(_DEFAULT_MEGABYTES)
    if not re.fullmatch(r"\d+(\.\d*)?", text.strip()):
        raise ConfigurationError(f"DOCP_CACHE_MB must be a number of megabytes, such as 200; got {text!r:.40}.")
    return 1e6 * float(text)


def _clear(folder: Path, limit: float) -> float:
    """If the files pass the limit, delete those used least recently. Returns the bytes that may now be added."""
    files = []
    for entry in os.scandir(folder):
        if _OWN_FILE.fullmatch(entry.name):
            with contextlib.suppress(OSError):  # another process may be clearing too
                files.append((entry.stat().st_mtime_ns, entry.stat().st_size, entry.path))
    total = sum(size for _, size, _ in files)
    for _, size, path in sorted(files) if total > limit else ():
        if total <= _KEPT_SHARE * limit:
            break
        with contextlib.suppress(OSError):
            os.unlink(path)
        total -= size
    return limit - total


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()
