"""The disk cache: files named by a digest of what made them, each with a checksum.

A cache that cannot be read or written only costs time.
"""

import contextlib
import functools
import hashlib
import logging
import os
from pathlib import Path

import platformdirs

from docpcore import FileError
from docpcore.plugin import write_atomically

log = logging.getLogger("docp")
_CHECKSUM_SIZE = 32


def directory() -> Path:
    return Path(os.environ.get("DOCP_CACHE_DIR") or platformdirs.user_cache_dir("docpcore"))


def digest(*parts: object) -> str:
    """A key for parts whose `repr` shows all of them. Give arrays as bytes."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:40]


@functools.cache
def source_digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def read(key: str) -> bytes | None:
    """What was stored under `key`; None if it is absent or damaged."""
    try:
        stored = (directory() / key).read_bytes()
    except OSError:
        return None
    content = stored[_CHECKSUM_SIZE:]
    return content if stored[:_CHECKSUM_SIZE] == _checksum(key, content) else None


def write(key: str, content: bytes) -> None:
    with contextlib.suppress(FileError):
        write_atomically(directory() / key, _checksum(key, content) + content)


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()
