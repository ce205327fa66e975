"""Workers on a Dask cluster, through the `cluster` extra."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from gmmcovearn_cli.messages import InputError
from gmmcovearn_cli.parallel import (
    Answer,
    Processes,
    Task,
    Workers,
    core_count,
    single_threaded_blas,
)

CONNECT_SECONDS = 10
WORKER_SECONDS = 60


@contextmanager
def open_cluster(scheduler: str | None) -> Iterator[Workers | None]:
    """The cluster at this address, or None without one."""
    if scheduler is None:
        yield None
        return
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask, which comes with the `cluster` extra. In the gmmcovearn "
            'folder, run: pip install ".[cluster]"'
        ) from None
    dask: Any = distributed
    try:
        client = dask.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler} ({error}). Check the address, which looks "
            "like tcp://HOST:8786, and that the scheduler is running."
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError as error:
            raise InputError(
                f"The scheduler at {scheduler} has no workers. Start some: dask worker {scheduler}"
            ) from error
        yield _Cluster(client)


def task_workers(cluster: Workers | None, jobs: int | None) -> Workers:
    """Where independent tasks go: to the cluster if there is one, or else to local processes."""
    return cluster or Processes(jobs or core_count())


class _Cluster:
    def __init__(self, client: Any) -> None:
        self._client = client

    def map(self, function: Callable[[Task], Answer], tasks: Iterable[Task]) -> Iterator[Answer]:
        # Submitted, not scattered: the scheduler can then make it again if its worker dies.
        shared = self._client.submit(partial(_given, function), pure=False)
        futures = [self._client.submit(partial(_call, task), shared, pure=False) for task in tasks]
        futures.reverse()
        while futures:
            yield futures.pop().result()


def _given(value: Task) -> Task:
    return value


def _call(task: Task, function: Callable[[Task], Answer]) -> Answer:
    with single_threaded_blas():
        return function(task)
