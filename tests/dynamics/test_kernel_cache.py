"""After any edit, a new process must compute what plain Python does from the edited source."""

import os
import subprocess
import sys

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
