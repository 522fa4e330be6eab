"""Ctrl-C while compiling.

LLVM and CasADi call back into Python, and lose a KeyboardInterrupt that is raised there: they go on with half
a result, or fail with an error of their own.
"""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any


class _Handler:
    def __init__(self, usual: Callable[[int, FrameType | None], Any], wait: bool) -> None:
        self.usual, self.wait, self.pending = usual, wait, False
        self.raised: BaseException | None = None

    def __call__(self, number: int, frame: FrameType | None) -> None:
        self.pending = True
        if not self.wait:
            self.deliver(frame)

    def deliver(self, frame: FrameType | None = None) -> None:
        if self.pending:
            self.pending = False
            try:
                self.usual(signal.SIGINT, frame)
            except BaseException as error:
                self.raised = error
                raise


@contextlib.contextmanager
def interruptible(*, wait: bool) -> Iterator[None]:
    """Ctrl-C reaches the caller, whatever the block makes of it.

    With `wait` it is held until this block, or one inside it, ends, so that a compiler is left in a sound state.
    """
    outer = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(outer):
        yield
        return
    handler = _Handler(outer.usual if isinstance(outer, _Handler) else outer, wait)
    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, outer)
        if isinstance(outer, _Handler) and outer.pending:
            handler.pending, outer.pending = True, False
        handler.deliver()
        if handler.raised is not None:
            raise handler.raised from None
