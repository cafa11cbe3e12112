"""Executors that survive a lost worker: local processes, and a Dask cluster.

`disperse`, `Scenario.run` and the decentralized planner take any `concurrent.futures` executor.
Without one, campaigns use local processes and plans use threads. If an executor breaks, a plan
raises its error.
"""

import logging
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from dynamics.errors import InputError, InputWarning, check_count, check_number, import_extra
from dynamics.threads import ThreadPool, usable_cores

Result = TypeVar("Result")

MAX_WORKERS = 1024
_ATTEMPTS = 3
# One worker to a core, so a worker's linear algebra gets one thread.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class WorkerLost(RuntimeError):
    """One task's worker died at every attempt. The executor can still be used."""


def is_worker_lost(error: BaseException) -> bool:
    # Dask's error is known by name, as Dask may not be installed.
    return isinstance(error, WorkerLost) or type(error).__name__ == "KilledWorker"


def local_executor(workers: int | None = None) -> Executor:
    """Return a pool of processes, by default one to a core. Use it in a `with` block.

    It needs no `__main__` guard, takes lambdas and a notebook's classes, and gives a lost worker's
    task to a new one. An exception that leaves the block, such as Ctrl-C, ends the workers at once.

    A task gets three attempts, and workers end if their parent is killed. Use it to run ECOS or
    OSQP side by side: each takes over the handler of Ctrl-C, so on threads their solves take turns.

    Python closes every pool of processes when its main thread ends. Later tasks run on threads.
    """
    count = usable_cores() if workers is None else check_count("workers", workers, 1, MAX_WORKERS)
    return _LocalPool(count)


class _LocalPool(Executor):
    """Each task borrows a loky pool of one process, so that a death touches one task only."""

    def __init__(self, workers: int) -> None:
        self._threads = ThreadPool(workers)
        self._processes: set[Any] = set()
        self._idle: list[Any] = []
        self._lock = threading.Lock()
        self._killed = False

    def submit(self, fn: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Future[Result]:
        return self._threads.submit(self._run, partial(fn, *args, **kwargs))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._threads.shutdown(wait=False, cancel_futures=cancel_futures)
        if not wait:
            threading.Thread(target=self.shutdown).start()
            return
        try:
            self._threads.shutdown()
            for process in list(self._processes):
                process.shutdown()
        finally:
            self._kill()

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is not None:
            self._threads.shutdown(wait=False, cancel_futures=True)
            self._kill()
        self.shutdown()

    def _run(self, task: Callable[[], Result]) -> Result:
        for _ in range(_ATTEMPTS):
            try:
                return self._attempt(task)
            except BrokenExecutor as error:
                cause = error
        raise WorkerLost(f"a worker died on this task {_ATTEMPTS} times") from cause

    def _attempt(self, task: Callable[[], Result]) -> Result:
        process = None
        future: Future[Result] | None = None
        try:
            with self._lock:
                if self._killed:
                    raise CancelledError
                if not _is_python_exiting():
                    process = self._idle.pop() if self._idle else _one_process()
                    self._processes.add(process)
                    future = process.submit(task)
            if future is not None:
                return future.result()
        except BrokenExecutor:
            self._discard(process)
            raise
        except RuntimeError:
            # The main thread may have ended since the look above, and loky then refuses the task.
            if future is not None or not _is_python_exiting():
                raise
            self._discard(process)
        finally:
            with self._lock:
                if process in self._processes:
                    self._idle.append(process)
        return task()

    def _discard(self, process: Any) -> None:
        with self._lock:
            if process not in self._processes:
                return
            self._processes.remove(process)
        process.shutdown(kill_workers=True)

    def _kill(self) -> None:
        with self._lock:
            self._killed = True
            while self._processes:
                self._processes.pop().shutdown(kill_workers=True)


def _is_python_exiting() -> bool:
    # The flag is set first: the main thread still counts as alive while it closes the pools.
    return getattr(threading, "_SHUTTING_DOWN", False) or not threading.main_thread().is_alive()


def _one_process() -> Any:
    from loky import ProcessPoolExecutor

    # Nested, so that it travels by value and runs before the worker's slow imports.
    def prepare(parent: int) -> None:
        def leave_if_orphaned() -> None:
            while os.getppid() == parent:
                time.sleep(0.2)
            os._exit(1)

        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to act on
        if os.name == "posix":
            threading.Thread(target=leave_if_orphaned, daemon=True).start()

    return ProcessPoolExecutor(1, initializer=prepare, initargs=(os.getpid(),), env=_ONE_THREAD)


@contextmanager
def dask_executor(address: str, *, timeout_s: float = 5.0) -> Iterator[Executor]:
    """Connect to a running Dask scheduler for the length of a `with` block.

    Its workers need the same release of this package. The cluster is left running.

    Dask gives a lost worker's task to another. A scheduler that does not answer in `timeout_s`, or
    is lost part-way, is an error. A client's own `get_executor()` serves as well.
    """
    remedy = "give a running scheduler's address, such as tcp://HOST:8786"
    check_number("timeout_s", timeout_s, positive=True)
    if not isinstance(address, str) or not address.rpartition("://")[2].strip():
        raise InputError("scheduler", address, remedy)  # Dask would start a cluster of its own
    distributed = import_extra("distributed", "dask", "scheduler", address)
    try:
        _greet(distributed, address, timeout_s)
        client = distributed.Client(address, timeout=timeout_s, set_as_default=False)
    except OSError:
        fault = f"no scheduler answered within {timeout_s:g} s"
        raise InputError("scheduler", address, f"{fault}; {remedy}") from None
    except Exception as error:
        raise InputError("scheduler", address, f"Dask cannot use it ({error}); {remedy}") from None
    try:
        if not client.nthreads():
            message = f"scheduler: {address} has no workers yet; waiting for one"
            warnings.warn(message, InputWarning, stacklevel=3)
        yield _DaskPool(client)
    except Exception as error:
        if is_worker_lost(error):
            fault = "its workers keep dying on one task; look at their logs"
        elif client.status != "running" or isinstance(
            error, CancelledError | distributed.comm.CommClosedError
        ):
            fault = "the connection was lost; start the scheduler and run this again"
        else:
            raise
        raise InputError("scheduler", address, fault) from error
    finally:
        # Closing while it tries to reconnect makes the client log a traceback.
        log = logging.getLogger("distributed.client")
        was_disabled = log.disabled
        log.disabled = True
        try:
            client.close()
        finally:
            log.disabled = was_disabled


class _DaskPool(Executor):
    """Dask's own executor leaves a future pending for ever if the scheduler goes mid-fetch."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def submit(self, fn: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Future[Result]:
        import asyncio

        remote = self._client.submit(partial(fn, *args, **kwargs), pure=False)

        async def fetch() -> Result:
            try:
                result: Result = await remote
            finally:
                remote.release()
            return result

        return asyncio.run_coroutine_threadsafe(fetch(), self._client.loop.asyncio_loop)


def _greet(distributed: Any, address: str, timeout_s: float) -> None:
    """Shake hands within a time limit: a client waits for ever on a port that only listens."""
    import asyncio

    async def greet() -> None:
        security = distributed.Security().get_connection_args("client")
        connecting = distributed.comm.connect(address, timeout_s, **security)
        await (await asyncio.wait_for(connecting, timeout_s)).close()

    with ThreadPool(1) as thread:  # a notebook's own thread already runs a loop
        thread.submit(asyncio.run, greet()).result()
