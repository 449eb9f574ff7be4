"""Independent tasks on threads or on a Dask cluster, with results in order."""

import os
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import closing, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeAlias, TypeVar

from geoauto._runtime import notes, progress
from geoauto._runtime.errors import GeoautoError, require_count

if TYPE_CHECKING:
    from distributed import Client

Scheduler: TypeAlias = "str | Client | None"
T = TypeVar("T")
Item = TypeVar("Item")
_stop: ContextVar[threading.Event | None] = ContextVar("stop", default=None)


def checkpoint() -> None:
    """End a task whose caller has stopped waiting. Long loops call this between kernels."""
    stop = _stop.get()
    if stop is not None and stop.is_set():
        raise CancelledError


def _run(function: Callable[[Item], T], item: Item, stop: threading.Event | None = None) -> T:
    token = _stop.set(stop or _stop.get())
    try:
        with notes.gathered(announce=False), progress.hidden():
            checkpoint()
            return function(item)
    finally:
        _stop.reset(token)


class Place(NamedTuple):
    """Where the user asked for work to run. Unlike a Runner, it can be kept after the call that named it."""

    threads: int | None = None
    scheduler: Scheduler = None


@dataclass(frozen=True)
class Runner:
    """Where tasks run. What a task warns of is dropped, so it returns what its caller must know."""

    threads: int = 1
    client: "Client | None" = None

    def map(self, function: Callable[[Item], T], items: Sequence[Item], label: str) -> list[T]:
        """Apply `function` to every item."""
        results: list[T] = []
        self.feed(function, items, label, results.append)
        return results

    def feed(
        self, function: Callable[[Item], T], items: Sequence[Item], label: str, take: Callable[[T], object]
    ) -> None:
        """Hand each result to `take` in order, with only a few in memory at once."""
        if self.client is not None:
            results = self._on_cluster(self.client, function, items)
        elif self.threads > 1 and len(items) > 1:
            results = self._on_threads(function, items)
        else:
            results = (_run(function, item) for item in items)
        with progress.task(label, len(items)) as report, closing(results):
            for done, result in enumerate(results, 1):
                take(result)
                report(done)

    def _on_threads(self, function: Callable[[Item], T], items: Sequence[Item]) -> Generator[T, None, None]:
        stop, pool = threading.Event(), ThreadPoolExecutor(self.threads, "geoauto")
        try:
            for future in _ahead((pool.submit(_run, function, item, stop) for item in items), 2 * self.threads):
                while not wait([future], timeout=0.1).done:  # an endless wait ignores Ctrl-C on Windows
                    checkpoint()
                yield future.result()
        finally:
            stop.set()
            pool.shutdown(wait=False, cancel_futures=True)

    def _on_cluster(
        self, client: "Client", function: Callable[[Item], T], items: Sequence[Item]
    ) -> Generator[T, None, None]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # A task and not scattered data, so that the scheduler can remake it when a worker is lost.
            shared = client.submit(_Parcel(function).open, pure=False)
        futures = (client.submit(_run, shared, item, pure=False, retries=2) for item in items)
        for future in _ahead(futures, 2 * max(sum(client.nthreads().values()), 1)):
            yield future.result()


@dataclass
class _Parcel(Generic[Item, T]):
    """Hides a function's arguments from Dask, which would take some of them for tasks."""

    function: Callable[[Item], T]

    def open(self) -> Callable[[Item], T]:
        return self.function


def _ahead(futures: Iterator[T], count: int) -> Iterator[T]:
    pending: deque[T] = deque()
    for future in futures:
        pending.append(future)
        if len(pending) >= count:
            yield pending.popleft()
    while pending:
        yield pending.popleft()


def _active_client() -> "Client | None":
    distributed = sys.modules.get("distributed")
    try:
        return distributed.default_client() if distributed else None
    except ValueError:
        return None


def _connect(address: str) -> "Client":
    try:
        from distributed import Client
    except ImportError as error:
        raise GeoautoError('A scheduler needs Dask. In the geoauto folder, run: pip install ".[dask]"') from error
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise GeoautoError(f"No Dask scheduler answers at {address}. Check the address and start it.") from error


@contextmanager
def running(threads: int | None, scheduler: Scheduler = None) -> Iterator[Runner]:
    """The runner for one public call: the scheduler given, else the user's open client, else threads."""
    try:
        with _opened(threads, scheduler) as runner:
            yield runner
    except SystemError as error:  # what numba makes of a Ctrl-C that lands as a kernel returns
        cause: BaseException | None = error
        while cause is not None and not isinstance(cause, KeyboardInterrupt):
            cause = cause.__cause__ or cause.__context__
        if cause is None:
            raise
        raise KeyboardInterrupt from None


@contextmanager
def _opened(threads: int | None, scheduler: Scheduler) -> Iterator[Runner]:
    if threads is not None:
        require_count("threads", threads)
        if scheduler is not None:
            raise GeoautoError("threads and scheduler both say where the work runs. Give one of them.")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if isinstance(scheduler, str):
        with closing(_connect(scheduler)) as client:
            yield Runner(cores, client)
    elif scheduler is not None and not hasattr(scheduler, "submit"):
        raise GeoautoError(f"scheduler must be an address or a distributed.Client, not {scheduler!r}.")
    else:
        yield Runner(threads or cores, scheduler or (_active_client() if threads is None else None))
