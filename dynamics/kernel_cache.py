"""A cache of machine code that is keyed on everything compiled into it.

Numba builds a kernel's callees and the values of its globals into its machine code, but watches
only the kernel's own file. So here the cache's file names carry a digest of all of those.

Each kernel has one file for each signature, processor and version of Numba. There is no index that
could disagree with the files. A file starts with a checksum, since damaged machine code would
crash the process or give wrong numbers.
"""

import hashlib
import inspect
import pickle
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, serialize, types
from numba.core.runtime import rtsys
from numba.extending import is_jitted

_CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """The digest is taken at a kernel's first call, as that is when Numba reads its globals."""

    def __init__(self, kernel: Any) -> None:
        super().__init__(kernel.py_func)
        self._kernel = kernel
        self._source_stamp = self._impl.locator.get_source_stamp()

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first import its whole compiler; cached code needs only its allocator.
        rtsys.initialize(context)
        return self._load_overload(signature, context)

    def _load_overload(self, signature: Any, context: Any) -> Any:
        """Return the compiled kernel, or None if its file is missing or in any way unusable."""
        path = self._path(signature, context.codegen())
        try:
            content = path.read_bytes()
            pickled = content[_CHECKSUM_BYTES:]
            if content[:_CHECKSUM_BYTES] != self._checksum(path, pickled):
                return None
            compiled = self._impl.rebuild(context, pickle.loads(pickled))
        except Exception:  # unpickling can raise anything
            return None
        caching._cache_log("[cache] data loaded from %r", str(path))
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not self._impl.check_cachable(compiled):
            return
        path = self._path(signature, compiled.codegen)
        pickled = serialize.dumps(self._impl.reduce(compiled))
        # On a full disk the kernel still runs, and the next process compiles it again.
        with suppress(OSError):
            self._impl.locator.ensure_cache_path()
            _write_atomically(path, self._checksum(path, pickled) + pickled)
            caching._cache_log("[cache] data saved to %r", str(path))
            self._remove_stale()

    @cached_property
    def _stem(self) -> str:
        return f"{self._impl.filename_base}.{_digest(self._kernel)}"

    def _path(self, signature: Any, codegen: Any) -> Path:
        processor = codegen.magic_tuple()  # the target triple, the model and its features
        variant = _digest((signature, processor, numba.__version__, llvmlite.__version__))
        return Path(self.cache_path, f"{self._stem}.{variant}.nbc")

    def _checksum(self, path: Path, pickled: bytes) -> bytes:
        """It also fails for another kernel's file under this name, and once the source changes."""
        return hashlib.sha256(repr((path.name, self._source_stamp)).encode() + pickled).digest()

    def _remove_stale(self) -> None:
        kernel, line_and_python = self._impl.filename_base.rsplit("-", 1)
        for path in Path(self.cache_path).glob(f"{kernel}-*.{line_and_python.split('.')[1]}.*"):
            if not path.name.startswith(self._stem):
                path.unlink(missing_ok=True)


def _write_atomically(path: Path, content: bytes) -> None:
    """Other processes may be reading or writing the same file."""
    unfinished = path.with_suffix(f".{uuid.uuid4().hex[:16]}.tmp")
    try:
        unfinished.write_bytes(content)
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


def _digest(value: object) -> str:
    parts: list[object] = []
    _add_parts(value, (), set(), parts.append)
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _add_parts(
    value: Any, names: tuple[str, ...], seen: set[object], add: Callable[[object], None]
) -> None:
    """Add what decides the machine code, in a form that is the same in every process.

    `names` are those that the enclosing function uses, and so may look up in a module.
    """
    inner: Any = ()
    if type(value) in (str, int, float):  # by far the most
        add(value)
    elif is_jitted(value):
        inner = sorted(value.targetoptions.items()), value.py_func
    elif isinstance(value, FunctionType) and not value.__module__.startswith("numpy"):
        add(value.__qualname__)
        if value not in seen:
            seen.add(value)
            names = _names(value.__code__)
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            inner = value.__code__, value.__defaults__, cells, _among(value.__globals__, names)
    elif isinstance(value, ModuleType):
        add(value.__name__)
        if (value, names) not in seen:
            seen.add((value, names))
            inner = _among(vars(value), names) if value.__name__.split(".")[0] != "numpy" else ()
    elif isinstance(value, CodeType):
        add((value.co_code, value.co_names, value.co_varnames))
        inner = value.co_consts
    elif isinstance(value, np.ndarray):
        add((value.dtype, value.shape, hashlib.sha256(value.tobytes()).digest()))
    elif isinstance(value, types.Type):
        # A named tuple's type does not show the order of its fields.
        add((str(value), getattr(value, "fields", None)))
        inner = value.types if isinstance(value, types.BaseTuple) else ()
    elif isinstance(value, tuple | list | frozenset):
        add((len(value), getattr(value, "_fields", None)))
        inner = sorted(value, key=repr) if isinstance(value, frozenset) else value
    elif inspect.isclass(value):
        add((value.__qualname__, getattr(value, "_fields", None)))
        inner = getattr(value, "_field_defaults", {}), getattr(value, "__members__", None)
    else:
        add(getattr(value, "__name__", None) or repr(value))
    for each in inner:
        _add_parts(each, names, seen, add)


def _names(code: CodeType) -> tuple[str, ...]:
    nested = (_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return sum(nested, code.co_names)


def _among(namespace: dict[str, Any], names: tuple[str, ...]) -> list[tuple[str, Any]]:
    return [(name, namespace[name]) for name in names if name in namespace]
