"""The executors behind --jobs and --dask: a pool of local processes, or a Dask cluster."""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from rsa_sim.errors import RsaError, warn
from rsa_sim.files.pipes import ignore_closed_pipes
from rsa_sim.running.workers.last_episode import stop_pool
from rsa_sim.running.workers.ordered import Executor, Workers

_MOST_ON_WINDOWS = 61  # ProcessPoolExecutor refuses more there.


@contextmanager
def executor_for(jobs: int, dask: str | None, may_fork: bool) -> Iterator[Executor | None]:
    """The workers that a command's options ask for, or None for one process.

    Args:
        jobs: How many local processes to use.
        dask: The address of a Dask scheduler.
        may_fork: Whether no user's code has run yet, and so none has started threads.
    """
    if dask is not None and jobs > 1:
        raise RsaError("give --jobs or --dask, not both")
    if dask is not None:
        with _cluster(dask) as client:
            yield Workers(client, "--dask")
    elif jobs > 1:
        with _processes(jobs, may_fork) as pool:
            yield Workers(pool, "--jobs")
    else:
        yield None


@contextmanager
def _processes(jobs: int, may_fork: bool) -> Iterator[Executor]:
    import multiprocessing
    from concurrent.futures import Future, InvalidStateError
    from concurrent.futures.process import ProcessPoolExecutor

    class Cancellable(Future[Any]):
        """When workers die, Python 3.11 also fails the cancelled tasks, and prints a traceback."""

        def set_exception(self, exception: BaseException | None) -> None:
            with suppress(InvalidStateError):
                super().set_exception(exception)

    class Pool(ProcessPoolExecutor):
        def submit(self, *arguments: Any, **options: Any) -> Any:
            with _ctrl_c_blocked():  # A worker that starts here never gets Ctrl-C.
                future = super().submit(*arguments, **options)
                future.__class__ = Cancellable
                return future

    # A fork starts at once, where a new interpreter first imports everything again.
    forks = may_fork and _can_fork(jobs)
    context = multiprocessing.get_context("fork" if forks else "spawn")
    jobs = min(jobs, _MOST_ON_WINDOWS) if sys.platform == "win32" else jobs
    pool = Pool(jobs, context, _set_up_worker, (sys.stdout is sys.stderr,))
    try:
        if forks:
            with warnings.catch_warnings():
                # Python counts the idle threads of NumPy's BLAS, which prepares for a fork itself.
                warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
                pool.submit(int)  # Forks all workers, before a reader or the bar starts a thread.
        yield pool
    except BaseException:
        stop_pool(pool)
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _can_fork(jobs: int) -> bool:
    is_safe = sys.platform == "linux" and threading.active_count() == 1
    return is_safe and jobs <= (os.cpu_count() or 1)  # Forks all start, whether needed or not.


@contextmanager
def _ctrl_c_blocked() -> Iterator[None]:
    if sys.platform != "win32":
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        if sys.platform != "win32":
            signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})


def _set_up_worker(prints_to_stderr: bool) -> None:
    """A worker prints where its parent does, leaves Ctrl-C to it, and does not outlive it."""
    from multiprocessing import parent_process

    def wait() -> None:
        parent = parent_process()
        if parent:
            parent.join()
            os._exit(1)

    with suppress(OSError):  # A fork may have streams that are no files.
        ignore_closed_pipes()
    if prints_to_stderr:
        sys.stdout = sys.stderr
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client, KilledWorker
    except ModuleNotFoundError:
        raise RsaError(
            "--dask needs dask.distributed; run `pip install 'dask[distributed]'`"
        ) from None
    from concurrent.futures import CancelledError

    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise RsaError(f"--dask: cannot reach a scheduler at {address}: {error}") from None
    with client:
        if not client.nthreads():
            warn(f"the scheduler at {address} has no workers yet; waiting for one")
        try:
            yield client
        except (KilledWorker, CancelledError, ModuleNotFoundError) as error:
            raise RsaError(
                f"--dask: the cluster gave up, and each worker needs rsa-sim installed: {error}"
            ) from None
