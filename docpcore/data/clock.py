"""The clock of a solve, which stands still while code is compiled."""

import contextlib
import math
import threading
from collections.abc import Iterator
from time import perf_counter

from .native.shared import Shared


class Clock(Shared):
    """`deadline` is the value of `time.perf_counter()` at which the time is up."""

    deadline: float
    _limit: float

    def __init__(self, limit: float | None) -> None:
        self._limit = math.inf if limit is None else limit
        self.deadline = math.inf

    def start(self) -> float:
        now = perf_counter()
        self.deadline = now + self._limit
        return now


class _Current(threading.local):
    clock: Clock | None = None


current = _Current()


@contextlib.contextmanager
def off_the_clock() -> Iterator[None]:
    """For set-up that is put off until a solve needs it: its time does not count against `time_limit`."""
    clock, current.clock, started = current.clock, None, perf_counter()
    try:
        yield
    finally:
        current.clock = clock
        if clock is not None:
            clock.deadline += perf_counter() - started
