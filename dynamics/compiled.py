"""Compiling kernels with Numba, and keeping that work out of reported times."""

import gc
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar, cast

import numba
import scipy
from numba.core import event, registry, types
from numba.extending import register_jitable

from dynamics.interrupts import is_interrupt
from dynamics.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])
_CALL = registry.CPUDispatcher.__call__
_LOADING = "numba:compiler_lock"
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class _Callee(registry.CPUDispatcher):  # type: ignore[misc]
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Numba would compile it again for each constant that it is called with."""
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)


class _Kernel(registry.CPUDispatcher):  # type: ignore[misc]
    _cache: Any
    _cache_misses: Any

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        try:
            return _CALL(self, *args, **kwargs)
        except Exception as error:
            # Numba runs Python to hand back an array, and reports Ctrl-C there as a SystemError.
            if is_interrupt(error):
                raise KeyboardInterrupt from None
            raise

    def compile(self, signature: Any) -> Any:
        # Numba refuses if it can write neither beside the source nor in the user's cache folder.
        if not isinstance(self._cache, KernelCache):
            with suppress(RuntimeError):
                self._cache = KernelCache(self)
        # The compiler makes millions of objects, and the collector would search them repeatedly.
        was_collecting, misses = gc.isenabled(), self._cache_misses.total()
        gc.disable()
        try:
            return super().compile(signature)
        finally:
            if was_collecting:
                with loading():
                    if self._cache_misses.total() > misses:
                        gc.collect(1)
                    gc.enable()

    @cached_property
    def _callee(self) -> Any:
        callee = numba.njit(no_cpython_wrapper=True, **_OPTIONS)(self.py_func)
        callee.__class__ = _Callee
        return callee

    @property
    def _numba_type_(self) -> Any:
        """Other kernels call a twin that Python cannot, which is quicker to compile."""
        return self._callee._numba_type_


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk. The kernel releases the interpreter lock."""
    compiled = numba.njit(**_OPTIONS)(function)
    compiled.__class__ = _Kernel
    return cast(Function, compiled)


def inner(function: Function) -> Function:
    """Mark a function that only kernels call. It is inlined, and may not allocate arrays."""
    register_jitable(error_model="numpy", no_cfunc_wrapper=True, _nrt=False, forceinline=True)(
        function
    )
    return function


@contextmanager
def loading() -> Iterator[None]:
    """Keep a block that only loads code out of any stopwatch."""
    with event.trigger_event(_LOADING):
        yield


# Code here reaches `scipy.optimize` and the like as attributes, so that a run imports only those it
# uses. Their import is not work to be timed.
vars(scipy)["__getattr__"] = loading()(vars(scipy)["__getattr__"])


@dataclass
class Elapsed:
    seconds: float = 0.0


@contextmanager
def stopwatch() -> Iterator[Elapsed]:
    """Measure wall time, less that of compiling kernels and of `loading` code."""
    elapsed, loads = Elapsed(), list[float]()
    start = time.perf_counter()
    with event.install_timer(_LOADING, loads.append):
        yield elapsed
    elapsed.seconds = max(time.perf_counter() - start - sum(loads), 0.0)


@contextmanager
def on_first_compile(announce: Callable[[bool], None]) -> Iterator[None]:
    """Call `announce` once if a kernel is not in the cache, with whether it can be kept there."""
    pending = [announce]

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, started: Any) -> None:
            while pending:
                pending.pop()(started.data["dispatcher"].stats.cache_path is not None)

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
