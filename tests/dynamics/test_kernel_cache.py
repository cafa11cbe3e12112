"""Whatever became of the source or the cache, a kernel computes what plain Python does."""

import os
import struct
import subprocess
import sys

import llvmlite
import numba
import pytest
from numba.core.codegen import JITCPUCodegen

from dynamics.compiled import kernel

FILES = {
    "numbers_.py": """
from typing import NamedTuple
import numpy as np
SCALE, OFFSET, UNUSED = 2.0, 100.0, 1.0
TABLE = np.array([10.0, 20.0])
class Pair(NamedTuple):
    first: float; second: float
""",
    "callee.py": """
from dynamics.compiled import kernel
from numbers_ import SCALE
@kernel
def scaled(x): return SCALE * x
@kernel
def shifted(x, by=3.0): return x + by
@kernel
def squared(x): return x * x
""",
    "callers.py": """
import numbers_
from callee import scaled, shifted, squared
from dynamics.compiled import kernel
from numbers_ import TABLE, Pair
@kernel
def constant_of_callee(x): return scaled(x)
@kernel
def default_of_callee(x): return shifted(x)
@kernel
def body_of_callee(x): return squared(x)
@kernel
def attribute(x): return x + numbers_.OFFSET
@kernel
def table(x): return x + TABLE[1]
@kernel
def field(pair): return pair.first
@kernel
def untouched(x): return -x
calls = [(each, 5.0) for each in (constant_of_callee, default_of_callee, body_of_callee)]
calls += [(attribute, 5.0), (table, 5.0), (field, Pair(first=1.0, second=2.0)), (untouched, 5.0)]
print(*[each(x) for each, x in calls])
print(sum(len(each.stats.cache_misses) for each, _ in calls))
""",
}
EDITS = {
    "2.0, 100.0": "4.0, 200.0",
    "by=3.0": "by=4.0",
    "x * x": "x * x * x",
    "20.0]": "30.0]",
    "first: float; second: float": "second: float; first: float",
}


@pytest.mark.slow
def test_only_kernels_whose_source_changed_are_compiled_again(tmp_path):
    def run(edits):
        for name, text in FILES.items():
            for old, new in edits.items():
                text = text.replace(old, new)
            # Older versions of Numba compile again whenever a kernel's own file is touched.
            if not (path := tmp_path / name).exists() or path.read_text() != text:
                path.write_text(text)
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", tmp_path / "callers.py"]
        printed = subprocess.check_output(command, env=env, text=True, timeout=120)
        *values, compiled = map(float, printed.split())
        return values, compiled, len(list(tmp_path.rglob("*.nbc")))

    values, compiled, files = run({})
    assert (values, compiled) == ([10, 8, 25, 105, 25, 1, -5], 7)
    assert run({"100.0, 1.0": "100.0, 7.0"}) == (values, 0, files)
    # Stale files go. The one that is added is `field` for another kind of argument.
    assert run(EDITS) == ([20, 9, 125, 205, 35, 1, -5], 6, files + 1)


FACTOR = 1.2345678


def scaled(x):
    return FACTOR * x


def negated(x):
    return -x


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))  # Numba reads it again when it compiles
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def is_compiled_again():
    """Call a new kernel, which knows only what is on the disk."""
    fresh = kernel(scaled)
    assert fresh(2.0) == 2 * FACTOR
    return bool(fresh.stats.cache_misses)


DAMAGES = {
    "empty": lambda content: b"",
    "cut short": lambda content: content[: len(content) // 2],
    "zeros": lambda content: bytes(len(content)),
    "text": lambda content: b"<<<<<<< HEAD\n",
    # This one still unpickles, and would run.
    "wrong constant": lambda content: content.replace(struct.pack("d", FACTOR), bytes(8)),
}


@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_file_is_a_miss_and_is_replaced(damage, cache):
    assert is_compiled_again()
    (path,) = cache.rglob("*.nbc")
    path.write_bytes(DAMAGES[damage](path.read_bytes()))
    assert is_compiled_again()
    assert not is_compiled_again()


def test_another_kernels_file_is_a_miss(cache):
    assert is_compiled_again()
    (path,) = cache.rglob("*.nbc")
    kernel(negated)(2.0)
    (other,) = cache.rglob("*negated*.nbc")
    other.replace(path)
    assert is_compiled_again()


def test_a_file_that_can_be_neither_read_nor_replaced_is_a_miss(cache):
    assert is_compiled_again()
    (path,) = cache.rglob("*.nbc")
    path.unlink()
    path.mkdir()
    assert is_compiled_again()
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    "other",
    [
        (JITCPUCodegen, "magic_tuple", lambda self: ("another", "processor", "")),
        (numba, "__version__", "0.0"),
        (llvmlite, "__version__", "0.0"),
    ],
    ids=["processor", "numba", "llvmlite"],
)
def test_machines_that_share_a_cache_each_keep_their_own_code(other, cache, monkeypatch):
    assert is_compiled_again()
    with monkeypatch.context() as patch:
        patch.setattr(*other)
        assert is_compiled_again()
        assert not is_compiled_again()
    assert not is_compiled_again()
