"""Pass the iterates of a CasADi solver to the session, and stop the solver when the session has."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any

import casadi
import numpy as np

from docpcore import Status
from docpcore.plugin import Array

from .casadi_solvers import Options, SolverProfile, Tap
from .muting import c_output_dropped, muted
from .session import Session

_PATIENCE = 10  # calls of a tapped function


class _Listener(casadi.Callback):
    """A CasADi function of dense columns, which gives them to `listen` and returns its answer."""

    def __init__(self, sizes: list[int], listen: Callable[..., bool]) -> None:
        super().__init__()
        self._sizes, self._listen = sizes, listen
        self.construct("listener", {})

    def get_n_in(self) -> int:
        return len(self._sizes)

    def get_sparsity_in(self, i: int) -> Any:
        return casadi.Sparsity.dense(self._sizes[i], 1 if self._sizes[i] else 0)

    def eval(self, arguments: list[Any]) -> list[float]:
        return [float(self._listen(*(argument.full().ravel() for argument in arguments)))]


class Watch:
    """`options` make a solver of `nlp` report here."""

    def __init__(self, profile: SolverProfile, nlp: dict[str, Any]) -> None:
        self._profile = profile
        self._listeners: list[_Listener] = []  # CasADi does not keep them alive
        self.options: Options
        if profile.tap:
            oracle = casadi.Function("nlp", nlp, ["x", "p"], ["f", "g"])
            taps = ((profile.tap, self._on_tap), (profile.brake, self._must_stop))
            self.options = {"cache": {tap.name: self._tapped(tap, oracle, on) for tap, on in taps if tap}}
        else:
            n, m = nlp["x"].numel(), nlp["g"].numel()
            sizes = [{"x": n, "f": 1, "g": m, "lam_x": n, "lam_g": m}.get(key, 0) for key in casadi.nlpsol_out()]
            self._listeners.append(_Listener(sizes, self._on_iterate))
            self.options = {"iteration_callback": self._listeners[0]}

    @contextlib.contextmanager
    def reporting_to(self, session: Session) -> Iterator[None]:
        self._session, self._at_start, self._patience = session, self._profile.shows_start, _PATIENCE
        with self._keeping_interrupts(session), contextlib.ExitStack() as self._until_start:
            if self._profile.prints_banner:
                self._until_start.enter_context(c_output_dropped())
            yield

    @contextlib.contextmanager
    def _keeping_interrupts(self, session: Session) -> Iterator[None]:
        """CasADi turns Ctrl-C into a solver's failure, so the session keeps what its handler raises."""
        handler = signal.getsignal(signal.SIGINT)
        if not callable(handler) or threading.current_thread() is not threading.main_thread():
            yield
            return

        def keep(*arguments: Any) -> None:
            try:
                handler(*arguments)
            except BaseException as error:
                repeated, session.error = session.error is not None, error
                if repeated or not self._profile.watched:
                    raise

        signal.signal(signal.SIGINT, keep)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, handler)

    def _tapped(self, tap: Tap, oracle: Any, listen: Callable[..., bool]) -> Any:
        """The derivative function, made to call `listen`. If that says stop, it fails or gives zeros."""
        plain = oracle.factory(tap.name, tap.inputs, tap.outputs, {"gamma": ["f", "g"]})
        inputs = plain.mx_in()
        outputs = plain.call(inputs)
        total: Any = sum(casadi.sum1(casadi.vec(output.nz[:])) for output in outputs if output.nnz())
        heard = [total, inputs[0], *inputs[2:]]
        self._listeners.append(_Listener([entry.numel() for entry in heard], listen))
        go_on = self._listeners[-1](*heard) == 0
        if self._profile.brake:
            outputs = [casadi.project(casadi.if_else(go_on, out, 0), out.sparsity()) for out in outputs]
        else:
            outputs[0] = outputs[0].attachAssert(go_on, "stopped")
        return casadi.Function(tap.name, inputs, outputs, plain.name_in(), plain.name_out())

    def _on_tap(self, total: Array, y: Array, factor: Any = (0.0,), multipliers: Any = None) -> bool:
        self._report(y, multipliers / factor if factor[0] else None)
        return self._must_stop(total, y)

    def _must_stop(self, total: Array, _: Array) -> bool:
        session = self._session
        if not np.isfinite(total[0]):  # these solvers do not test for NaN, and may loop on it for ever
            session.stop(Status.INVALID_NUMBER)
            return True
        if session.error is None and session.verdict in (Status.CONVERGED, Status.ITERATION_LIMIT):
            # The solver is about to end by itself, and frees its memory only if it does.
            self._patience -= 1
            return self._patience < 0
        return session.stopped

    def _on_iterate(self, y: Array, _f: Array, _g: Array, _lam_x: Array, multipliers: Array, _: Array) -> bool:
        self._report(y, self._profile.multiplier_sign * multipliers)
        return self._session.stopped

    def _report(self, y: Array, multipliers: Array | None) -> None:
        self._until_start.close()
        if not self._at_start:
            with muted(False):
                self._session.iterate(y, multipliers)
        self._at_start = False
