"""What a worker does with a batch of seeds."""

import pickle
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial

import numpy as np

from dynamics.errors import InputError
from dynamics.interrupts import heeding_interrupts, is_interrupt
from guidance.progress import watching
from guidance.simulation.dispersion.statistics import Sample

Fly = Callable[[int], Sample]
"""Makes the sample of one seed, from nothing but that seed."""
Batch = tuple[list[Sample], float]
"""Samples, and the seconds that they took."""

RUN_HERE = "use workers=1 and no executor"


def batch_task(fly: Fly, executor: Executor) -> Callable[[Sequence[int]], Batch]:
    """Return a task that any executor can send, even if `fly` holds lambdas or local classes."""
    # Importing this module would fail once the main thread has ended.
    threads = sys.modules.get("concurrent.futures.thread")
    if threads and isinstance(executor, threads.ThreadPoolExecutor):
        return partial(_fly_each, fly)
    import cloudpickle

    try:
        return partial(_fly_packed, cloudpickle.dumps(fly))
    except Exception as error:
        remedy = f"the samples cannot be sent to another process ({error}); {RUN_HERE}"
        raise InputError("workers", None, remedy) from None


def _fly_packed(packed: bytes, seeds: Sequence[int]) -> Batch:
    from threadpoolctl import threadpool_limits

    try:
        fly = pickle.loads(packed)
    except Exception as error:
        remedy = f"a worker cannot load the samples ({error}); install your code there, or"
        raise InputError("workers", None, f"{remedy} {RUN_HERE}") from None
    with threadpool_limits(1):
        return _fly_each(fly, seeds)


def _fly_each(fly: Fly, seeds: Sequence[int]) -> Batch:
    began = time.perf_counter()
    return [guarded(fly, seed) for seed in seeds], time.perf_counter() - began


def guarded(fly: Fly, seed: int) -> Sample:
    """Return the sample, as a failure if it raises or is not finite. Ctrl-C is no failure."""
    try:
        with heeding_interrupts(), watching(None):
            sample = fly(seed)
    except Exception as error:
        if is_interrupt(error):
            raise KeyboardInterrupt from None
        text = f"{type(error).__name__}: {error}"[:1000]
        return Sample("error", text.encode(errors="backslashreplace").decode(), {}, None)
    if sample.states is not None and not np.isfinite(sample.states).all():
        return Sample("error", "its states are not finite", {}, None)
    return sample
