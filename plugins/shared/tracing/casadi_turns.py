"""Threads take turns at making and at freeing CasADi's expressions.

CasADi works without the GIL, and all its SX expressions share one node for each constant. Even a build with
thread-safe symbolics can hand such a node to one thread while another deletes it, and the process then crashes.
Evaluation on numbers touches no node, and needs no turn.
"""

import contextlib
import traceback
import weakref
from collections.abc import Iterator
from typing import Any

from docpnative import host

_unwanted: list[Any] = []


@contextlib.contextmanager
def casadi_turn() -> Iterator[None]:
    """Decorate a function with this, so that its locals too are freed within the turn.

    The lock is the compiler's, under which the loops of a model are differentiated.
    """
    with host.lock:
        try:
            yield
        except Exception as error:
            traceback.clear_frames(error.__traceback__)
            raise
        finally:
            _unwanted.clear()


def freed_in_turn_with(owner: object) -> list[Any]:
    """A list for the expressions and functions that outlive a turn. They are emptied once `owner` is gone."""
    kept: list[Any] = []
    weakref.finalize(owner, _free, kept).atexit = False
    return kept


def _free(kept: list[Any]) -> None:
    """The garbage collector calls this anywhere, so it must not wait: a later turn frees what it cannot."""
    _unwanted.extend(vars(wrapper).pop("this", None) for wrapper in kept)  # SWIG's owner of the C++ object
    if host.lock.acquire(blocking=False):
        try:
            _unwanted.clear()
        finally:
            host.lock.release()
