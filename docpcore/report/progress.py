"""A sign of life on a terminal, for whatever takes longer than a second."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator
from time import perf_counter

_PATIENCE = 1.0  # seconds before anything shows
_FRAMES, _FRAMES_A_SECOND = "|/-\\", 4
_one_at_a_time = threading.Lock()


def _is_terminal(stream: object) -> bool:
    try:
        return bool(stream.isatty())  # type: ignore[attr-defined]
    except (AttributeError, ValueError):  # there is none, or it is closed
        return False


@contextlib.contextmanager
def working(task: str) -> Iterator[Callable[[str], None]]:
    """Show the task and its seconds on standard error, if that is a terminal, and clear them at the end.

    It yields a function that rewords the task. Within another task, it shows nothing.
    """
    words, started = [task], perf_counter()

    def reword(text: str) -> None:
        words[0] = text

    if not (_is_terminal(sys.stderr) and _one_at_a_time.acquire(blocking=False)):
        yield reword
        return
    try:
        from rich.console import Console, Group
        from rich.live import Live
        from rich.text import Text

        def line() -> Text | Group:
            seconds = perf_counter() - started
            frame = _FRAMES[int(seconds * _FRAMES_A_SECOND) % len(_FRAMES)]
            return Group() if seconds < _PATIENCE else Text(f"{frame} {words[0]} ({seconds:.0f} s)", no_wrap=True)

        with Live(
            console=Console(file=sys.stderr, soft_wrap=True, markup=False, highlight=False),
            get_renderable=line,
            refresh_per_second=_FRAMES_A_SECOND,
            transient=True,
            redirect_stdout=_is_terminal(sys.stdout),  # what is printed meanwhile goes above the line
        ):
            yield reword
    finally:
        _one_at_a_time.release()
