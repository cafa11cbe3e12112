import threading

import pytest

from dynamics.threads import ThreadPool


def test_a_pool_runs_as_many_tasks_at_once_as_it_has_workers():
    together = threading.Barrier(3, timeout=60)
    running = set()

    def task(number):
        running.add(number)
        together.wait()
        count = len(running)
        together.wait()
        running.remove(number)
        return number, count

    with ThreadPool(3) as pool:
        assert list(pool.map(task, range(12))) == [(number, 3) for number in range(12)]


def test_shutting_down_cancels_only_the_tasks_that_wait():
    begun = threading.Event()
    may_end = threading.Event()
    pool = ThreadPool(1)
    first = pool.submit(lambda: begun.set() or may_end.wait(60))
    begun.wait(60)
    second = pool.submit(int)
    pool.shutdown(wait=False, cancel_futures=True)
    may_end.set()
    assert first.result()
    assert second.cancelled()
    with pytest.raises(RuntimeError, match="after shutdown"):
        pool.submit(int)


def test_the_caller_does_the_work_if_no_thread_can_be_started(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    with ThreadPool(2) as pool:
        assert pool.submit(threading.get_ident).result() == threading.get_ident()
        assert isinstance(pool.submit(int, "x").exception(), ValueError)
