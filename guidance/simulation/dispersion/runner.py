"""Runs seeded samples of any kind on an executor, with a checkpoint, and adds them up."""

import time
import warnings
from collections import deque
from collections.abc import Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait

import numpy as np

from dynamics.errors import InputError, check_count
from dynamics.threads import usable_cores
from guidance.executors import MAX_WORKERS, is_worker_lost, local_executor
from guidance.progress import report_progress
from guidance.simulation.dispersion.checkpoint import Checkpoint
from guidance.simulation.dispersion.statistics import Sample, Statistics, Tally
from guidance.simulation.dispersion.tasks import RUN_HERE, Batch, Fly, batch_task, guarded

MAX_SAMPLES = 1_000_000
_LOST = Sample("worker-lost", "its worker died at every attempt", {}, None)
_TASK_S = 0.2  # long against handing a task over, short against losing one
_HELD_BYTES = 256 * 2**20
_ASSUMED_WORKERS = 128
_HOPELESS_LOSSES = 5


def sample_seed(seed: int, index: int) -> int:
    return int(np.random.SeedSequence(seed, spawn_key=[index]).generate_state(1, np.uint64)[0])


def check_run(samples: object, seed: object, workers: object, executor: object) -> None:
    """Refuse bad arguments of `run_samples`, so that a caller can do so before slow set-up."""
    check_count("samples", samples, 1, MAX_SAMPLES)
    check_count("seed", seed, 0, 2**64 - 1)
    if workers is not None:
        check_count("workers", workers, 1, MAX_WORKERS)
    if executor is not None and not isinstance(executor, Executor):
        remedy = "give a concurrent.futures executor; a Dask client has get_executor()"
        raise InputError("executor", executor, remedy)


def run_samples(
    fly: Fly,
    samples: int,
    seed: int,
    *,
    sample_bytes: int,
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: Checkpoint | None = None,
) -> Statistics:
    """Return the statistics of `fly(sample_seed(seed, index))` for each index below `samples`.

    `sample_bytes` is the size of a sample's states, and bounds how many are held at once.
    """
    from threadpoolctl import threadpool_limits

    check_run(samples, seed, workers, executor)
    ledger = _Ledger(samples, checkpoint, window=max(2, _HELD_BYTES // max(sample_bytes, 1000)))
    # How BLAS splits a sum depends on its threads, so every executor gets one.
    with threadpool_limits(1):
        if executor is not None:
            try:
                _share_out(fly, seed, ledger, executor, workers or _ASSUMED_WORKERS)
            except BrokenExecutor:
                message = "the executor broke; the remaining samples run on local processes"
                warnings.warn(message, RuntimeWarning, stacklevel=3)
        if workers == 1 and executor is None:
            _run_here(fly, seed, ledger)
        elif missing := ledger.missing():
            count = min(len(missing), (None if executor else workers) or usable_cores())
            with local_executor(count) as pool:
                _share_out(fly, seed, ledger, pool, count)
    return ledger.tally.statistics()


class _Ledger:
    """Stores samples as they come, and passes them to the tally in order."""

    def __init__(self, samples: int, checkpoint: Checkpoint | None, window: int) -> None:
        self.tally = Tally(samples)
        self.window = window
        self._samples, self._checkpoint = samples, checkpoint
        self._stored = {i for i in checkpoint.finished() if i < samples} if checkpoint else set()
        self._early: dict[int, Sample] = {}
        self._done = len(self._stored)
        self._lost = 0
        self.add({})

    @property
    def next_index(self) -> int:
        return len(self.tally.statuses)

    def missing(self) -> list[int]:
        rest = range(self.next_index, self._samples)
        return [index for index in rest if index not in self._stored and index not in self._early]

    def add(self, samples: Mapping[int, Sample]) -> None:
        # A lost worker may be the machine's fault, so a resumed campaign tries that sample again.
        lasting = {index: each for index, each in samples.items() if each is not _LOST}
        if self._checkpoint and lasting:
            self._checkpoint.save(lasting)
        self._done += len(samples)
        self._lost += len(samples) - len(lasting)
        if self._done == self._lost >= _HOPELESS_LOSSES:
            remedy = f"workers died on each of the first {self._lost} samples; to see why,"
            raise InputError("workers", None, f"{remedy} {RUN_HERE}")
        self._early.update(samples)
        while (index := self.next_index) in self._early or index in self._stored:
            if self._checkpoint and index in self._stored:
                self._early[index] = self._checkpoint.load(index)
            self.tally.add(self._early.pop(index))
        report_progress("samples", self._done, self._samples)


def _run_here(fly: Fly, seed: int, ledger: _Ledger) -> None:
    """Store in batches, as a write to disk can take longer than a sample."""
    batch = dict[int, Sample]()
    due = 0.0
    try:
        for index in ledger.missing():
            batch[index] = guarded(fly, sample_seed(seed, index))
            if time.monotonic() >= due or len(batch) >= ledger.window:
                full = batch
                batch = {}
                ledger.add(full)
                due = time.monotonic() + _TASK_S
    finally:
        ledger.add(batch)


def _share_out(fly: Fly, seed: int, ledger: _Ledger, executor: Executor, workers: int) -> None:
    """Keep the executor busy until no sample is missing."""
    queue = deque(ledger.missing())
    suspects = deque[int]()
    size = 1
    running: dict[Future[Batch], list[int]] = {}
    task = batch_task(fly, executor)

    def take() -> list[int]:
        if suspects:
            return [suspects.popleft()]
        horizon = ledger.next_index + ledger.window
        batch = list[int]()
        while queue and queue[0] < horizon and len(batch) < size:
            batch.append(queue.popleft())
        return batch

    try:
        while queue or suspects or running:
            while len(running) < 2 * workers and (batch := take()):
                running[executor.submit(task, [sample_seed(seed, i) for i in batch])] = batch
            arrived: dict[int, Sample] = {}
            # Results first, so that they are stored even if another task ends the campaign.
            finished = sorted(wait(running, return_when=FIRST_COMPLETED).done, key=_has_failed)
            try:
                for future in finished:
                    batch = running.pop(future)
                    if (error := future.exception()) is None or not is_worker_lost(error):
                        samples, seconds = future.result()
                        arrived.update(zip(batch, samples, strict=True))
                        timely = int(_TASK_S * len(batch) / max(seconds, 1e-6))
                        size = max(1, min(timely, min(ledger.window, len(queue)) // (2 * workers)))
                    elif len(batch) > 1:
                        suspects.extend(batch)
                    else:
                        arrived[batch[0]] = _LOST
            finally:
                ledger.add(arrived)
    finally:
        for future in running:
            future.cancel()


def _has_failed(future: Future[Batch]) -> bool:
    return future.cancelled() or future.exception() is not None
