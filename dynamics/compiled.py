"""Compiling kernels with Numba, and keeping that work out of reported times."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk. The kernel releases the interpreter lock.

    The cache watches only the kernel's own file: after editing a kernel that one in another
    file calls, touch that file too.
    """
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


@dataclass
class Elapsed:
    seconds: float = 0.0


@contextmanager
def stopwatch() -> Iterator[Elapsed]:
    """Measure wall time, less the time spent compiling kernels or loading them from the cache."""
    elapsed, loading = Elapsed(), list[float]()
    start = time.perf_counter()
    with event.install_timer("numba:compiler_lock", loading.append):
        yield elapsed
    elapsed.seconds = max(time.perf_counter() - start - sum(loading), 0.0)


@contextmanager
def on_first_compile(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` once, if a kernel turns out not to be in the cache."""
    pending = [announce]

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            while pending:
                pending.pop()()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
