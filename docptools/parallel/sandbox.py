"""Calls in a child process, so that a crash or a hang in native code costs one call.

The child lives on between calls, and keeps its imports and compiled code. It ends when its parent does.
"""

import atexit
import contextlib
import os
import pickle
import queue
import re
import signal
import subprocess
import sys
import sysconfig
import threading
from collections.abc import Callable
from typing import IO, Any

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_START_LIMIT = 300.0  # seconds for a child's imports: ample even on a cold network disk
_EXIT_LIMIT = 10.0  # seconds for a child to end, once it has closed its pipe
_FAULT_SIGNALS = ("SIGSEGV", "SIGBUS", "SIGABRT", "SIGFPE", "SIGILL", "SIGTRAP")
_WINDOWS_FAULTS, _WINDOWS_CTRL_C = 0xC0000000, 0xC000013A  # NTSTATUS: the least error, and STATUS_CONTROL_C_EXIT
_STARTED = "started"
_GONE = object()
_replies: IO[bytes]  # in a child


class StartError(Exception):
    """The child never began the call, which is therefore not to blame."""


class CrashError(Exception):
    """The child died during the call."""


def blames_the_call(message: str) -> bool:
    """Whether a CrashError's text tells of a fault in native code, and not of an end that came from outside."""
    if not (found := re.search(r"exit status (-?\d+)", message)):
        return False
    status = int(found[1])
    is_signal = any(-status == getattr(signal, name, None) for name in _FAULT_SIGNALS)
    return is_signal or _WINDOWS_FAULTS <= status != _WINDOWS_CTRL_C


def _import_path() -> list[str]:
    """The parent's, but no file of the user's can hide the standard library, and the current folder comes last."""
    standard = [sysconfig.get_path("stdlib"), *(entry for entry in sys.path if _holds_standard_extensions(entry))]
    return [os.path.abspath(entry) for entry in (*standard, *sys.path, os.curdir) if isinstance(entry, str)]


def _holds_standard_extensions(entry: object) -> bool:
    return isinstance(entry, str) and os.path.basename(entry) in ("lib-dynload", "DLLs")


def _forward(stream: IO[bytes], messages: queue.SimpleQueue[Any]) -> None:
    with contextlib.suppress(Exception), stream:  # the stream has ended, or holds something other than pickles
        while True:
            messages.put(pickle.load(stream))
    messages.put(_GONE)


class _Child:
    def __init__(self) -> None:
        program = f"import sys; sys.path[:] = sys.argv[1:]; del sys.argv[1:]; import {__name__} as s; s._serve()"
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", program, *_import_path()],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=_ONE_THREAD | os.environ,
            # Ctrl-C is for the parent alone. POSIX heeds the first of these, and Windows the second.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self.messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=_forward, args=(self.process.stdout, self.messages), daemon=True).start()

    def run(self, request: bytes, patience: float | None) -> bytes:
        with contextlib.suppress(OSError):
            pickle.dump(request, self.process.stdin)  # type: ignore[arg-type]
            self.process.stdin.flush()  # type: ignore[union-attr]
        try:
            message = self.messages.get(timeout=_START_LIMIT)
        except queue.Empty:
            message = f"it gave no sign of life in {_START_LIMIT:g} s"
        if message != _STARTED:
            cause = f"it ended with the exit status {self._exit_status()}" if message is _GONE else message
            raise StartError(f"The worker process could not start: {cause}")
        try:
            while isinstance(message := self.messages.get(timeout=patience), float):
                patience = message
        except queue.Empty:
            raise TimeoutError(f"The worker gave no answer in {patience:g} s, and was stopped.") from None
        if message is _GONE:
            raise CrashError(f"The worker process died with the exit status {self._exit_status()}.")
        return message

    def _exit_status(self) -> int:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(_EXIT_LIMIT)
        self.stop()
        return self.process.returncode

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
        self._closed = False

    def call(self, function: Callable[..., Any], *arguments: Any, patience: float | None = None) -> Any:
        """function(*arguments). The child's `expect(seconds)` restarts the wait with a new limit."""
        request = pickle.dumps((function, arguments))
        try:
            idle = self._idle.pop()
        except IndexError:
            pass
        else:
            with contextlib.suppress(StartError):  # it may have been ended while it was idle
                return self._run(idle, request, patience)
        if self._closed:
            raise StartError("The worker process could not start: the work has been called off")
        try:
            self._all.add(child := _Child())
        except OSError as error:
            raise StartError(f"The worker process could not start: {error}") from None
        return self._run(child, request, patience)

    def _run(self, child: _Child, request: bytes, patience: float | None) -> Any:
        try:
            reply = child.run(request, patience)
        except BaseException:
            self._all.discard(child)
            child.stop()
            raise
        self._idle.append(child)
        return pickle.loads(reply)

    def forget(self) -> None:
        """After a fork: the children are the parent's, and the threads that listen to them are gone."""
        self._idle, self._all = [], set()

    def close(self) -> None:
        self._closed = True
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
        try:
            function, arguments = pickle.loads(request)  # imports the function's module
        except Exception as error:
            _send(f"{type(error).__name__}: {error}")
            return
        _send(_STARTED)
        _send(pickle.dumps(function(*arguments)))
