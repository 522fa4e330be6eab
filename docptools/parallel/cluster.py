"""A Dask cluster as an executor."""

import logging
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from docpcore import ConfigurationError
from docpcore.plugin import missing_library

_CONNECT_LIMIT = 10  # seconds; Dask's 30 is long to wait for a mistyped address


def connect(address: str) -> Any:
    if reason := missing_library("distributed", "pip install distributed"):
        raise ConfigurationError(f"A Dask scheduler cannot be used: {reason}")
    from distributed import Client

    try:
        return Client(address, timeout=_CONNECT_LIMIT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConfigurationError(
            f"No Dask scheduler answers at {address!r}: {error}. Start one, and give its address as tcp://host:port."
        ) from None


class Cluster:
    """Dask runs a call again if its worker is lost."""

    def __init__(self, client: Any) -> None:
        self._client, self._executor = client, client.get_executor(pure=False)
        self._address = getattr(client.scheduler, "address", None)
        self._parcel: bytes | None = None
        self._held: Any = None
        self._had_workers = True

    def submit(self, call: Callable[..., Any], function: Any, parcel: bytes, *rest: Any, **options: Any) -> Future[Any]:
        """Successive calls with the same parcel share one copy of it."""
        if self._client.status != "running":
            lost: Future[Any] = Future()
            lost.set_exception(ConnectionError(f"the Dask scheduler at {self._address} is gone"))
            return lost
        if parcel is not self._parcel:
            # A task, which the scheduler can run again: scattered data need a worker now, and are lost with it.
            self._parcel, self._held = parcel, self._client.submit(bytes, parcel, pure=False)
        return self._executor.submit(call, function, self._held, *rest, **options)

    def explain_wait(self) -> None:
        """Say so when no worker is left. Waiting is still right: a batch queue or an adaptive cluster may send one."""
        try:
            has_workers = bool(self._client.nthreads())
        except Exception:  # the scheduler is gone, so the client is about to cancel the calls
            return
        if self._had_workers and not has_workers:
            logging.getLogger("docp").warning(
                f"The Dask scheduler has no workers. Waiting for one: start it with `dask worker {self._address}`, "
                "or stop with Ctrl-C."
            )
        self._had_workers = has_workers
