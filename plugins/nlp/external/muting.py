"""Keep CasADi's banners and warnings, which it writes to Python's streams, from the user."""

import contextlib
import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from typing import Any

_STREAMS = ("stdout", "stderr")
_thread = threading.local()
_lock = threading.Lock()
_descriptor_lock = threading.Lock()
_users: list[None] = []
_filters: dict[str, "_Filter"] = {}  # kept alive: `print` in another thread holds no reference to its stream


class _Filter:
    """A stream that drops what a muted thread writes. Other threads are not affected."""

    def __init__(self, stream: Any) -> None:
        self.stream = stream

    def write(self, text: str) -> int:
        return len(text) if getattr(_thread, "muted", False) else self.stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


@contextlib.contextmanager
def muted(on: bool = True) -> Iterator[None]:
    """Mute this thread; `muted(False)` lets the user's code speak inside a muted block."""
    with _lock:
        _users.append(None)
        for name in _STREAMS:
            if not isinstance(stream := getattr(sys, name), _Filter | None):
                if name not in _filters or _filters[name].stream is not stream:
                    _filters[name] = _Filter(stream)
                setattr(sys, name, _filters[name])
    before, _thread.muted = getattr(_thread, "muted", False), on
    try:
        yield
    finally:
        _thread.muted = before
        with _lock:
            _users.pop()
            for name in _STREAMS:
                if not _users and isinstance(stream := getattr(sys, name), _Filter):
                    setattr(sys, name, stream.stream)


@contextlib.contextmanager
def c_output_dropped() -> Iterator[None]:
    """Drop what C code prints. This affects the whole process, so the block must be brief."""
    flush = ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush
    with _descriptor_lock, open(os.devnull, "wb") as nowhere:
        flush(None)
        saved = os.dup(1)
        try:
            os.dup2(nowhere.fileno(), 1)
            yield
        finally:
            flush(None)
            os.dup2(saved, 1)
            os.close(saved)
