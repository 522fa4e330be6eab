"""Run calls on local worker processes, on a Dask cluster, or on any executor."""

import contextlib
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, ThreadPoolExecutor, wait
from typing import Any

from docpcore import ConfigurationError

from .cluster import Cluster, connect
from .sandbox import Sandbox, shared_sandbox

_MOST_PENDING = 1000
_QUIET_TIME = 2.0  # seconds with no result, after which a cluster is asked whether it has workers


def _call_in_sandbox(function: Callable[..., Any], *arguments: Any, patience: float | None) -> Any:
    return shared_sandbox().call(function, *arguments, patience=patience)


def run_calls(
    function: Callable[..., Any],
    calls: Iterable[tuple[Any, ...]],
    *,
    workers: int = 1,
    scheduler: str | None = None,
    executor: Any = None,
    patience: float | None = None,
) -> Generator[tuple[int, Any], None, None]:
    """Yield (index, value or exception) as each call ends. Each runs in a sandbox, wherever its worker is.

    A call's first argument is its parcel. Calls that share one should come in a row.
    """
    if type(workers) is not int or workers < 1:
        raise ConfigurationError(f"workers must be a whole number of at least 1, not {workers!r}.")
    if (workers > 1) + (scheduler is not None) + (executor is not None) > 1:
        raise ConfigurationError("Give only one of workers, scheduler and executor.")
    with contextlib.ExitStack() as stack:
        call: Callable[..., Any] = _call_in_sandbox
        if scheduler is not None:
            executor = stack.enter_context(connect(scheduler))
        if hasattr(executor, "get_executor"):  # a Dask client
            executor = Cluster(executor)
        elif executor is None:
            executor, sandbox = ThreadPoolExecutor(workers), Sandbox()
            stack.callback(sandbox.close)
            stack.callback(executor.shutdown, wait=False, cancel_futures=True)
            call = sandbox.call
        elif not isinstance(executor, Executor):
            raise ConfigurationError(
                f"executor must be a concurrent.futures.Executor or a Dask client, not {executor!r:.80}."
            )
        pending: dict[Future[Any], int] = {}
        stack.callback(lambda: [future.cancel() for future in pending])
        for index, arguments in enumerate(calls):
            pending[executor.submit(call, function, *arguments, patience=patience)] = index
            yield from _finished(executor, pending, block=len(pending) >= _MOST_PENDING)
        while pending:
            yield from _finished(executor, pending, block=True)


def _finished(executor: Any, pending: dict[Future[Any], int], *, block: bool) -> Iterator[tuple[int, Any]]:
    while not (done := wait(pending, _QUIET_TIME if block else 0, FIRST_COMPLETED).done) and block:
        if isinstance(executor, Cluster):
            executor.explain_wait()
    for future in done:
        lost = CancelledError("the executor cancelled the call") if future.cancelled() else future.exception()
        yield pending.pop(future), lost or future.result()
