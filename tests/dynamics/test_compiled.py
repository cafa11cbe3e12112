import pytest

from dynamics.compiled import kernel, on_first_compile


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
