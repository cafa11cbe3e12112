"""The runner, on samples that are not formations."""

import threading
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor

import numpy as np
import pytest

from dynamics.errors import InputError, InputWarning
from guidance.executors import WorkerLost
from guidance.simulation.dispersion import runner
from guidance.simulation.dispersion.checkpoint import open_checkpoint
from guidance.simulation.dispersion.runner import run_samples, sample_seed
from guidance.simulation.dispersion.statistics import Sample


@pytest.fixture
def fly():
    def fly(seed):
        states = np.random.default_rng(seed).standard_normal((4, 2))
        if states[0, 0] > 1.5:
            raise ZeroDivisionError("too far")
        return Sample("ok", "", {"size": float(np.abs(states).max())}, states)

    return fly


def run(fly, samples=60, sample_bytes=64, **options):
    result = run_samples(fly, samples, 5, sample_bytes=sample_bytes, **options)
    arrays = result.figures["size"], result.mean, result.covariance
    return result.statuses, result.failures, *(each.tobytes() for each in arrays)


class Inline(Executor):
    """Runs a task at once, unless `fault(seeds)` gives an error for it."""

    def __init__(self, fault):
        self.fault = fault

    def submit(self, task, seeds):
        future = Future()
        if error := self.fault(seeds):
            future.set_exception(error)
        else:
            future.set_result(task(seeds))
        return future


def test_a_sample_that_raises_is_reported_in_its_place(fly):
    statuses, failures, *_ = run(fly, workers=1)
    firsts = [np.random.default_rng(sample_seed(5, i)).standard_normal() for i in range(60)]
    assert [each.index for each in failures] == [i for i, x in enumerate(firsts) if x > 1.5] != []
    assert {each.message for each in failures} == {"ZeroDivisionError: too far"}
    assert len(statuses) == 60


def test_states_that_are_not_finite_are_a_failure():
    nan = Sample("ok", "", {}, np.array([np.nan]))
    assert run_samples(lambda _: nan, 2, 0, sample_bytes=8, workers=1).counts == {"error": 2}


def test_seeds_differ_across_campaigns_and_indices():
    assert len({sample_seed(seed, i) for seed in (0, 1, 2**32) for i in range(50)}) == 150


def test_a_late_first_sample_changes_no_bit_and_bounds_what_is_held(fly):
    started, seen_by_first, enough = [], [], threading.Event()

    def slow_first(seed):
        started.append(seed)
        if len(started) == 8:
            enough.set()
        if seed == sample_seed(5, 0):
            enough.wait(30)
            threading.Event().wait(0.1)  # time for more to start, were that allowed
            seen_by_first.append(len(started))
        return fly(seed)

    with ThreadPoolExecutor(3) as pool:
        result = run(slow_first, sample_bytes=2**25, executor=pool)  # 8 of these fill 256 MiB
    assert seen_by_first == [8]
    assert result == run(fly, workers=1)


def test_a_sample_that_kills_workers_is_found_reported_and_retried_on_resuming(fly, tmp_path):
    deadly = Inline(lambda seeds: sample_seed(5, 20) in seeds and WorkerLost())
    whole = run(fly, workers=1)
    with open_checkpoint(tmp_path / "c", {}) as store:
        statuses, *_ = run(fly, executor=deadly, workers=1, checkpoint=store)
        assert statuses == (*whole[0][:20], "worker-lost", *whole[0][21:])
        assert run(fly, workers=1, checkpoint=store) == whole


def test_workers_that_always_die_end_the_campaign_early(fly):
    with pytest.raises(InputError, match="workers died on each of the first"):
        run(fly, 10_000, executor=Inline(lambda _: WorkerLost()), workers=1)


def test_a_broken_executor_is_replaced(fly, monkeypatch):
    monkeypatch.setattr(runner, "local_executor", ThreadPoolExecutor)
    breaking = Inline(lambda seeds: sample_seed(5, 30) in seeds and BrokenExecutor())
    with pytest.warns(RuntimeWarning, match="executor broke"):
        assert run(fly, executor=breaking) == run(fly, workers=1)


def test_what_cannot_be_sent_is_refused_with_a_remedy():
    lock = threading.Lock()
    with pytest.raises(InputError, match=r"cannot be sent.*workers=1"):
        run(lambda _: lock)


def test_ctrl_c_keeps_every_finished_sample(fly, tmp_path):
    flown = []

    def interrupted(seed):
        flown.append(seed)
        if len(flown) == 25:
            raise KeyboardInterrupt
        return fly(seed)

    with pytest.raises(KeyboardInterrupt), open_checkpoint(tmp_path / "c", {}) as store:
        run(interrupted, workers=1, checkpoint=store)
    with open_checkpoint(tmp_path / "c", {}) as store:
        assert run(interrupted, workers=1, checkpoint=store) == run(fly, workers=1)
    assert len(flown) == 61


def test_a_sample_stored_with_an_interrupt_as_its_error_is_flown_again(tmp_path):
    numba = (
        "SystemError: CPUDispatcher(<function integrate>) returned a result with an exception set"
    )
    errors = [Sample("error", message, {}, None) for message in (numba, "ValueError: a real one")]
    fine = Sample("ok", "", {}, np.zeros((1, 1, 6)))
    with open_checkpoint(tmp_path / "c", {}) as store:
        store.save(dict(enumerate(errors)))
        run_samples(lambda _: fine, 2, 0, sample_bytes=48, workers=1, checkpoint=store)
        assert [store.load(index).status for index in range(2)] == ["ok", "error"]


def test_a_checkpoint_that_fills_up_does_not_cost_the_campaign(tmp_path):
    large = Sample("ok", "", {}, np.zeros((1, 500, 6)))
    with open_checkpoint(tmp_path / "c", {}) as store:
        store._database.execute("PRAGMA max_page_count = 15")
        with pytest.warns(InputWarning, match="checkpoint: .* is full"):
            done = run_samples(lambda _: large, 9, 0, sample_bytes=48, workers=1, checkpoint=store)
        assert 0 < len(store.finished()) < 9
    assert done.counts == {"ok": 9}
