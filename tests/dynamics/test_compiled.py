import pytest
import scipy

from dynamics.compiled import kernel, on_first_compile, stopwatch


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


def test_the_stopwatch_leaves_out_scipys_imports(monkeypatch):
    now = [0.0]

    def slowly(name):
        now[0] += 5

    monkeypatch.delitem(vars(scipy), "cluster", raising=False)
    with monkeypatch.context() as patch:
        patch.setattr("time.perf_counter", lambda: now[0])
        patch.setattr("numba.core.event.timer", lambda: now[0])
        patch.setattr("importlib.import_module", slowly)
        with stopwatch() as elapsed:
            now[0] += 1
            scipy.cluster  # noqa: B018
    assert (now[0], elapsed.seconds) == (6, 1)
