"""Run calls on local worker processes, on a Dask cluster, or on any executor."""

import contextlib
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, ThreadPoolExecutor, wait
from typing import Any

from docpcore import ConfigurationError
from docpcore.plugin import missing_library

from .sandbox import Sandbox, shared_sandbox

_MOST_PENDING = 1000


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
    """Yield (index, value or exception) as each call ends. Each runs in a sandbox, wherever its worker is."""
    if type(workers) is not int or workers < 1:
        raise ConfigurationError(f"workers must be a whole number of at least 1, not {workers!r}.")
    if (workers > 1) + (scheduler is not None) + (executor is not None) > 1:
        raise ConfigurationError("Give only one of workers, scheduler and executor.")
    with contextlib.ExitStack() as stack:
        call: Callable[..., Any] = _call_in_sandbox
        if scheduler is not None:
            executor = stack.enter_context(_connect(scheduler))
        if hasattr(executor, "get_executor"):  # a Dask client; it runs a call again if its worker is lost
            executor = executor.get_executor(pure=False)
        if executor is None:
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
            yield from _finished(pending, block=len(pending) >= _MOST_PENDING)
        while pending:
            yield from _finished(pending, block=True)


def _finished(pending: dict[Future[Any], int], *, block: bool) -> Iterator[tuple[int, Any]]:
    for future in wait(pending, None if block else 0, FIRST_COMPLETED).done:
        lost = CancelledError("the executor cancelled the call") if future.cancelled() else future.exception()
        yield pending.pop(future), lost or future.result()


def _connect(address: str) -> Any:
    if reason := missing_library("distributed", "pip install distributed"):
        raise ConfigurationError(f"A Dask scheduler cannot be used: {reason}")
    from distributed import Client

    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConfigurationError(
            f"No Dask scheduler answers at {address!r}: {error}. Start one, and give its address as tcp://host:port."
        ) from None
