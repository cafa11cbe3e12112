"""Compiling kernels with Numba, and keeping that work out of reported times."""

import gc
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, cached_property, wraps
from importlib import import_module
from typing import Any, TypeVar, cast

import numba
from numba.core import event, registry, types
from numba.extending import register_jitable

from dynamics.errors import InputError
from dynamics.interrupts import deferring_signals, is_interrupt
from dynamics.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])
_CALL = registry.CPUDispatcher.__call__
_LOADING = "numba:compiler_lock"
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_SCIPY_PARTS = (
    "integrate", "interpolate", "linalg", "ndimage", "optimize", "sparse.csgraph", "sparse.linalg",
    "spatial", "special",
)  # fmt: skip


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
        with loading(), deferring_signals():
            # Numba refuses if it can write neither beside the source nor in the user's cache.
            if not isinstance(self._cache, KernelCache):
                with suppress(RuntimeError):
                    self._cache = KernelCache(self)
            # The compiler makes millions of objects, which the collector would search repeatedly.
            was_collecting = gc.isenabled()
            misses = self._cache_misses.total()
            gc.disable()
            try:
                return super().compile(signature)
            finally:
                if was_collecting:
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


def check_jit() -> None:
    """Refuse Numba's switch for running kernels as Python: some use LLVM's own types."""
    if numba.config.DISABLE_JIT:
        raise _jit_disabled()


def _jit_disabled() -> InputError:
    return InputError("NUMBA_DISABLE_JIT", None, "the kernels run only when compiled; unset it")


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk. The kernel releases the interpreter lock."""
    if numba.config.DISABLE_JIT:

        @wraps(function)
        def refuse(*_: Any, **__: Any) -> None:
            raise _jit_disabled()

        return cast(Function, refuse)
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


@cache
def _import_scipy() -> None:
    """SciPy imports a part when it is first used, which could be while a stopwatch runs."""
    for part in _SCIPY_PARTS:
        import_module(f"scipy.{part}")


@dataclass
class Elapsed:
    seconds: float = 0.0


@contextmanager
def stopwatch() -> Iterator[Elapsed]:
    """Measure wall time, less that of compiling kernels and of `loading` code."""
    _import_scipy()
    elapsed = Elapsed()
    loads: list[float] = []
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
