"""Peak memory, with what the solvers allocate outside Python."""

import ctypes
import gc
import re
import sys
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

_OWN_PROCESS = Path("/proc/self")
_RESET_PEAK = "5"  # see clear_refs in proc(5)
# The kernel counts pages in batches, and small work fits in pages that are resident already.
_COARSE_BYTES = 4_000_000
_LONGEST_TRACED_S = 1.0  # tracing makes work several times slower


class _MallocInfo(ctypes.Structure):
    """The fields of glibc's mallinfo2(3)."""

    _fields_ = [
        (name, ctypes.c_size_t)
        for name in (
            "arena", "ordblks", "smblks", "hblks", "hblkhd",
            "usmblks", "fsmblks", "uordblks", "fordblks", "keepcost",
        )
    ]  # fmt: skip


def peak_memory_bytes(work: Callable[[], object]) -> int:
    """Return how much more memory `work` takes, which may be called twice.

    This is the largest of three figures that can each only fall short: the rise in resident
    memory, the C heap that the result holds, and the peak of Python's and NumPy's allocations.
    The first two need Linux.
    """
    gc.collect()
    began = time.process_time()
    native = _native_bytes(work) if sys.platform == "linux" else 0
    is_slow = native > 0 and time.process_time() - began > _LONGEST_TRACED_S
    return native if native > _COARSE_BYTES or is_slow else max(native, _traced_bytes(work))


def _native_bytes(work: Callable[[], object]) -> int:
    library = ctypes.CDLL(None)
    # Freed memory that the allocator still holds would be used again without showing.
    if trim := getattr(library, "malloc_trim", None):
        trim(0)
    heap = _heap_bytes(library)
    resident = _resident_peak_bytes(reset=True)
    kept = work()
    held = _heap_bytes(library) - heap
    risen = _resident_peak_bytes(reset=False) - resident if resident else 0
    del kept
    return max(held, risen)


def _heap_bytes(library: ctypes.CDLL) -> int:
    if not hasattr(library, "mallinfo2"):
        return 0
    library.mallinfo2.restype = _MallocInfo
    info = library.mallinfo2()
    return int(info.uordblks + info.hblkhd)


def _resident_peak_bytes(reset: bool) -> int:
    try:
        if reset:
            (_OWN_PROCESS / "clear_refs").write_text(_RESET_PEAK)
        found = re.search(rb"VmHWM:\s*(\d+) kB", (_OWN_PROCESS / "status").read_bytes())
    except OSError:
        return 0
    return 1024 * int(found[1]) if found else 0


def _traced_bytes(work: Callable[[], object]) -> int:
    was_tracing = tracemalloc.is_tracing()
    tracemalloc.start()
    try:
        tracemalloc.reset_peak()
        before = tracemalloc.get_traced_memory()[0]
        work()
        return tracemalloc.get_traced_memory()[1] - before
    finally:
        if not was_tracing:
            tracemalloc.stop()
