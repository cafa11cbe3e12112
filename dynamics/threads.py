"""Runs independent work on all cores, with the same result as on one."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Map a function that releases the interpreter lock, as kernels and Clarabel do."""
    workers = min(usable_cores(), len(items)) if len(items) > 1 else 1
    if workers < 2:
        return list(map(function, items))
    pool = ThreadPoolExecutor(workers)
    try:
        results = list(pool.map(function, items))
    except BaseException as error:
        # Ctrl-C does not wait for the calls that are under way.
        pool.shutdown(wait=isinstance(error, Exception), cancel_futures=True)
        raise
    pool.shutdown()
    return results
