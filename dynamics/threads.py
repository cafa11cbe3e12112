"""Runs independent work on all cores, with the same result as on one."""

import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from functools import partial
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Map a function that releases the interpreter lock, as kernels and Clarabel do."""
    workers = min(usable_cores(), len(items)) if len(items) > 1 else 1
    if workers < 2:
        return list(map(function, items))
    pool = ThreadPool(workers)
    try:
        results = list(pool.map(function, items))
    except BaseException as error:
        # Ctrl-C does not wait for the calls that are under way.
        pool.shutdown(wait=isinstance(error, Exception), cancel_futures=True)
        raise
    pool.shutdown()
    return results


class ThreadPool(Executor):
    """A pool that also serves a thread which outlives the main one.

    Once the main thread has ended, `ThreadPoolExecutor` refuses work and cannot even be imported.
    Here a thread ends when no task is waiting, so Python's exit has no idle ones to dismiss.
    """

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._running = 0
        self._is_shut_down = False
        self._waiting: deque[tuple[Future[Any], Callable[[], Any]]] = deque()
        self._state = threading.Condition()

    def submit(self, fn: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Future[Result]:
        future = Future[Result]()
        with self._state:
            if self._is_shut_down:
                raise RuntimeError("cannot schedule new futures after shutdown")
            self._waiting.append((future, partial(fn, *args, **kwargs)))
            if self._running >= self._workers:
                return future
        try:
            threading.Thread(target=self._work).start()
        except RuntimeError:  # the system, or a Python that is exiting, gives no more threads
            self._work()
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        with self._state:
            self._is_shut_down = True
            while cancel_futures and self._waiting:
                self._waiting.popleft()[0].cancel()
            if wait:
                self._state.wait_for(lambda: not self._running and not self._waiting)

    def _work(self) -> None:
        while True:
            with self._state:
                if not self._waiting or self._running >= self._workers:
                    return
                future, task = self._waiting.popleft()
                self._running += 1
            try:
                _fulfil(future, task)
            finally:
                with self._state:
                    self._running -= 1
                    self._state.notify_all()


def _fulfil(future: Future[Result], task: Callable[[], Result]) -> None:
    if not future.set_running_or_notify_cancel():
        return
    try:
        result = task()
    except BaseException as error:
        future.set_exception(error)
    else:
        future.set_result(result)
