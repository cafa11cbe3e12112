import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import scipy

from dynamics.compiled import kernel, loading, on_first_compile, stopwatch

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("has_cache", [True, False])
def test_a_kernel_runs_whether_or_not_there_is_anywhere_to_cache_it(has_cache, tmp_path):
    # Numba finds no cache folder for a missing source file, just as in a read-only install.
    source, path, names = "def twice(x): return 2 * x", tmp_path / "twice.py", {}
    if has_cache:
        path.write_text(source)
    exec(compile(source, path, "exec"), {"__name__": "builtins"}, names)
    announced = []
    with on_first_compile(announced.append):
        assert kernel(names["twice"])(21) == 42
    assert announced == [has_cache]


def test_the_stopwatch_leaves_out_loading(monkeypatch):
    now = [0.0]
    with monkeypatch.context() as patch:
        patch.setattr("time.perf_counter", lambda: now[0])
        patch.setattr("numba.core.event.timer", lambda: now[0])
        with stopwatch() as elapsed:
            now[0] += 1
            with loading():
                now[0] += 5
    assert elapsed.seconds == 1


def test_every_part_of_scipy_in_use_is_imported_before_a_stopwatch_starts():
    sources = [path for name in ("dynamics", "guidance") for path in (ROOT / name).rglob("*.py")]
    text = "".join(path.read_text("utf-8") for path in sources)
    used = set(re.findall(r"(?<!from )(?<!import )\bscipy\.(\w+)", text)) & set(scipy.submodules)
    script = "import sys, dynamics.compiled as c\nwith c.stopwatch(): print(*sys.modules)"
    imported = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True).split()
    assert {f"scipy.{name}" for name in used} <= set(imported)


def without_jit(script, *arguments):
    command = [sys.executable, "-c", script, *arguments]
    env = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    return subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True)


@pytest.mark.slow
def test_the_command_refuses_to_run_without_the_compiler():
    done = without_jit("import _formguide; _formguide.main()", "run", "head-on")
    assert done.returncode == 2
    assert re.fullmatch("error: NUMBA_DISABLE_JIT: .*unset it\n", done.stderr)


def test_a_kernel_refuses_to_run_without_the_compiler():
    done = without_jit("from dynamics.compiled import kernel; kernel(lambda: 1)()")
    assert "InputError: NUMBA_DISABLE_JIT" in done.stderr.splitlines()[-1]
