"""Run LLVM in other processes, beside the translation and the tracing. llvmlite's lock rules out threads.

Whatever a helper does not do, for any reason, is done by the thread that needs the code.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Iterator
from pathlib import Path

import llvmlite

from docpcore import ConfigurationError

from . import host

_MOST_HELPERS = 3  # one thread's translation keeps no more busy
_WORTH_A_HELPER = 2000  # waiting lines of IR, which take LLVM about as long as a process takes to start
_BATCH = 1000  # lines: each exchange waits for the GIL, so small jobs go together
_PATIENCE = 30.0  # seconds, after which a helper is taken to hang
_PROGRAM = "import sys; sys.path += sys.argv[1:]; from docpnative.host import serve; serve()"


class Job:
    """A module of IR. Whoever holds `claim` is compiling it."""

    def __init__(self, text: str, effort: host.Effort) -> None:
        self.text, self.effort, self.lines = text, effort, text.count("\n")
        self.code: bytes | None = None
        self.claim, self._process = threading.Lock(), os.getpid()
        if _current.crew:
            _current.crew.add(self)

    def result(self) -> bytes:
        while self.claim.locked() and _current.crew and (others := _current.crew.take(1)):
            try:
                others[0].compile_here()
            finally:
                others[0].claim.release()
        claimed = self.claim.acquire(timeout=_PATIENCE if self._process == os.getpid() else 0)  # a fork has no helpers
        try:
            return self.compile_here()
        finally:
            if claimed:
                self.claim.release()

    def compile_here(self) -> bytes:
        if self.code is None:
            self.code = host.optimised_code(self.text, effort=self.effort)
        return self.code


class _Crew:
    def __init__(self, room: int) -> None:
        self._room, self._closed, self._news = room, False, threading.Condition()
        self._jobs: deque[Job] = deque()
        self._processes: list[subprocess.Popen[bytes]] = []
        self._threads: list[threading.Thread] = []

    def add(self, job: Job) -> None:
        with self._news:
            self._jobs.append(job)
            self._news.notify()
            backlog = sum(job.lines for job in self._jobs if job.code is None)
        if len(self._processes) < self._room and backlog > _WORTH_A_HELPER * (1 + len(self._processes)):
            try:
                self._hire()
            except (OSError, RuntimeError):  # the system allows no more processes or threads
                self._room = 0

    def take(self, lines: int) -> list[Job]:
        """Claim jobs that nobody has begun, until they have so many lines."""
        taken: list[Job] = []
        with self._news:
            while self._jobs and lines > 0:
                if (job := self._jobs.popleft()).code is None and job.claim.acquire(blocking=False):
                    taken.append(job)
                    lines -= job.lines
        return taken

    def _hire(self) -> None:
        folders = [str(Path(module.__file__ or "").parents[1]) for module in (host, llvmlite)]
        process = subprocess.Popen(
            [sys.executable, "-P", "-S", "-c", _PROGRAM, *folders],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        self._processes.append(process)
        thread = threading.Thread(target=self._feed, args=(process, host.identity()), name="docp compiler", daemon=True)
        thread.start()
        self._threads.append(thread)

    def _feed(self, process: subprocess.Popen[bytes], identity: bytes) -> None:
        assert process.stdin and process.stdout
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            fits = process.stdout.read(len(identity)) == identity
            while fits and not self._closed:
                with self._news:
                    self._news.wait_for(lambda: self._jobs or self._closed)
                jobs = self.take(_BATCH)
                try:
                    process.stdin.write(pickle.dumps([(job.text, job.effort) for job in jobs]))
                    process.stdin.flush()
                    for job, code in zip(jobs, pickle.load(process.stdout), strict=True):
                        job.code = code
                finally:
                    for job in jobs:
                        job.claim.release()

    def dismiss(self) -> None:
        with self._news:
            self._closed = True
            self._news.notify_all()
        for process in self._processes:
            process.kill()
        for thread in self._threads:
            thread.join(_PATIENCE)
        for process in self._processes:
            with contextlib.suppress(OSError), process:  # closes the pipes, and waits
                pass
            process.wait()


class _ThisThread(threading.local):
    crew: _Crew | None = None


_current = _ThisThread()


def are_at_hand() -> bool:
    return _current.crew is not None


@contextlib.contextmanager
def at_hand() -> Iterator[None]:
    """Within this block, processes are started when enough work waits for them. None outlasts it."""
    if _current.crew or not (room := _room()):
        yield
        return
    crew = _current.crew = _Crew(room)
    try:
        yield
    finally:
        _current.crew = None
        crew.dismiss()


def _room() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    text = os.environ.get("DOCP_COMPILE_HELPERS") or str(min(cores - 1, _MOST_HELPERS))
    if not text.strip().isdecimal():
        raise ConfigurationError(f"DOCP_COMPILE_HELPERS must be a number of processes, such as 0; got {text!r:.40}.")
    # In a frozen or an embedding application, the executable is that application.
    is_python = Path(sys.executable or "").name.lower().startswith("python") and not getattr(sys, "frozen", False)
    return int(text) if is_python else 0
