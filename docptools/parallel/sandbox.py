"""Calls in a child process, so that a crash or a hang in native code costs one call.

The child lives on between calls, and keeps its imports and compiled code. It ends when its parent does.
"""

import atexit
import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import IO, Any

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_GONE = object()
_replies: IO[bytes]  # in a child


class CrashError(Exception):
    """The child died, or was stopped for taking too long."""


def _forward(stream: IO[bytes], messages: queue.SimpleQueue[Any]) -> None:
    with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError), stream:
        while True:
            messages.put(pickle.load(stream))
    messages.put(_GONE)


class _Child:
    def __init__(self) -> None:
        environment = _ONE_THREAD | os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        self.process = subprocess.Popen(
            [sys.executable, "-c", f"import {__name__} as child; child._serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            start_new_session=True,  # Ctrl-C is for the parent, which must not record it as a crash
        )
        self.messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=_forward, args=(self.process.stdout, self.messages), daemon=True).start()

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()
        with contextlib.suppress(OSError):
            self.process.stdin.close()  # type: ignore[union-attr]


class Sandbox:
    """Any number of threads may call at once; each call has a child to itself."""

    def __init__(self) -> None:
        self._idle: list[_Child] = []
        self._all: set[_Child] = set()

    def call(self, function: Callable[..., Any], *arguments: Any, patience: float | None = None) -> Any:
        """function(*arguments). The child's `expect(seconds)` restarts the wait with a new limit."""
        try:
            child = self._idle.pop()
        except IndexError:
            self._all.add(child := _Child())
        try:
            with contextlib.suppress(OSError):
                child.process.stdin.write(pickle.dumps(pickle.dumps((function, arguments))))  # type: ignore[union-attr]
                child.process.stdin.flush()  # type: ignore[union-attr]
            while isinstance(message := child.messages.get(timeout=patience), float):
                patience = message
            if message is _GONE:
                raise CrashError(f"The worker process died with the exit status {child.process.wait()}.")
        except BaseException as error:
            self._all.discard(child)
            child.stop()
            if isinstance(error, queue.Empty):
                raise TimeoutError(f"The worker gave no answer in {patience:g} s, and was stopped.") from None
            raise
        self._idle.append(child)
        return pickle.loads(message)

    def forget(self) -> None:
        """After a fork: the children are the parent's, and the threads that listen to them are gone."""
        self._idle, self._all = [], set()

    def close(self) -> None:
        self._idle.clear()
        while self._all:
            self._all.pop().stop()


# For calls on an executor's workers, whose lives we do not manage.
_shared = Sandbox()
atexit.register(_shared.close)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_shared.forget)


def shared_sandbox() -> Sandbox:
    return _shared


def expect(seconds: float) -> None:
    """In a child: the next sign of life will come within this time."""
    _send(float(seconds))


def _send(message: object) -> None:
    pickle.dump(message, _replies)
    _replies.flush()


def _serve() -> None:
    global _replies
    requests, _replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what a model prints must not reach the replies
    calls: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        _forward(requests, calls)
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while (request := calls.get()) is not _GONE:
        function, arguments = pickle.loads(request)
        _send(pickle.dumps(function(*arguments)))
