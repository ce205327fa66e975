"""Where work runs. Results come back in the order of the tasks, wherever that is."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import Any, Protocol, TypeVar

from gmmcovearn_cli import scratch, windows
from gmmcovearn_cli.workers.cores import core_count as core_count
from gmmcovearn_cli.workers.garbage import collect_garbage_rarely

Task = TypeVar("Task")
Answer = TypeVar("Answer")

CHILD_ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1"}
# Windows waits on at most 63 handles, of which a pool needs two for itself.
_MOST_ON_WINDOWS = 61
_POLL_SECONDS = 0.2


class Workers(Protocol):
    """Threads, processes or a cluster. Past threads, the function and tasks must pickle."""

    def map(
        self, function: Callable[[Task], Answer], tasks: Iterable[Task]
    ) -> Iterator[Answer]: ...


class Threads:
    """For work that NumPy and Arrow do outside the interpreter lock."""

    def __init__(self, count: int) -> None:
        self.count = count

    def map(self, function: Callable[[Task], Answer], tasks: Iterable[Task]) -> Iterator[Answer]:
        if self.count == 1:
            yield from map(function, tasks)
            return
        with ThreadPoolExecutor(self.count) as pool:
            yield from _in_order(pool, function, tasks, ahead=self.count + 1)


class Processes:
    """For many small fits, which hold the interpreter lock. `function` is sent once a worker."""

    def __init__(self, count: int) -> None:
        self.count = count

    def map(self, function: Callable[[Task], Answer], tasks: Iterable[Task]) -> Iterator[Answer]:
        if self.count == 1:
            with single_threaded_blas():
                yield from map(function, tasks)
            return
        pool = process_pool(self.count, function)
        try:
            yield from _in_order(pool, _run_adopted, tasks, ahead=64 * self.count)
        except BaseException:
            pool.shutdown(kill_workers=True)
            scratch.clear_abandoned()
            raise
        pool.shutdown()


def process_pool(count: int, function: Callable[[Any], Any] | None = None) -> Any:
    """An executor whose processes end with this one, however that ends."""
    # Unlike the standard pool, loky's neither forks a threaded process nor reruns the caller's
    # script.
    from loky import ProcessPoolExecutor

    _start_quiet_tracker()
    if windows.ON_WINDOWS:
        count = min(count, _MOST_ON_WINDOWS)
    return ProcessPoolExecutor(
        count, initializer=_adopt, initargs=(function, os.getpid()), env=CHILD_ENVIRONMENT
    )


@cache
def _start_quiet_tracker() -> None:
    """loky's tracker tidies up after a killed process, and would warn the user of each lock."""
    from loky.backend import resource_tracker

    before = os.environ.get("PYTHONWARNINGS")
    os.environ["PYTHONWARNINGS"] = "ignore:resource_tracker"
    try:
        resource_tracker.ensure_running()
    finally:
        del os.environ["PYTHONWARNINGS"]
        os.environ.update({} if before is None else {"PYTHONWARNINGS": before})


def leave_with(parent: int) -> None:
    """Make this process end when its parent does."""
    import signal

    def watch() -> None:
        _outlive(parent)
        scratch.discard_all()
        os._exit(1)

    # Ctrl-C reaches every process; the parent alone reports it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _outlive(parent: int) -> None:
    """Return once the process `parent` has ended."""
    if sys.platform == "win32":
        # There getppid never changes, and may name a virtual environment's launcher.
        import _winapi

        try:
            handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
        except OSError:  # It has ended already.
            return
        _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
    else:
        import time

        while os.getppid() == parent:
            time.sleep(_POLL_SECONDS)


def first_done(futures: Collection[Future[Answer]]) -> set[Future[Answer]]:
    """Wait until some are done. On Windows, Ctrl-C cannot break into a wait without a limit."""
    while not (done := wait(futures, _POLL_SECONDS, FIRST_COMPLETED).done):
        pass
    return done


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Our matrices are small: BLAS threads only fight ours, and make sums depend on the cores."""
    # The limit is the whole process's, so it is lifted only when the last thread is done with it.
    with _blas_lock:
        _blas_limits.append(
            _blas_limits[0] if _blas_limits else _blas_controller().limit(limits=1, user_api="blas")
        )
    try:
        yield
    finally:
        with _blas_lock:
            limit = _blas_limits.pop()
            if not _blas_limits:
                limit.restore_original_limits()


_blas_lock = threading.Lock()
_blas_limits: list[Any] = []


@cache
def _blas_controller() -> Any:
    import numpy  # noqa: F401  The controller sees only libraries that are loaded.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _in_order(
    pool: Executor, function: Callable[[Task], Answer], tasks: Iterable[Task], ahead: int
) -> Iterator[Answer]:
    """Like Executor.map, but draws only `ahead` tasks in advance, which bounds memory."""
    pending: deque[Future[Answer]] = deque()

    def next_answer() -> Answer:
        return first_done([pending.popleft()]).pop().result()

    for task in tasks:
        pending.append(pool.submit(function, task))
        if len(pending) >= ahead:
            yield next_answer()
    while pending:
        yield next_answer()


_adopted: list[Callable[[Any], Any]] = []


def _adopt(function: Callable[[Any], Any], parent: int) -> None:
    leave_with(parent)
    collect_garbage_rarely()
    _adopted.append(function)


def _run_adopted(task: Any) -> Any:
    with single_threaded_blas():
        return _adopted[0](task)
