"""Builds exported C for a Cortex-M7, and counts its instructions under QEMU."""

import re
import shutil
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dynamics.arrays import Array
from dynamics.errors import InputError
from guidance.io.export_c.folder import write_folder
from guidance.io.export_c.project import TEMPLATES, library_sources

NAME = "cortex-m7"
FPU = "double-precision"
PACKAGES = "gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-system-arm"
_COMPILER, _SIZE, _QEMU = "arm-none-eabi-gcc", "arm-none-eabi-size", "qemu-system-arm"
_TARGET_ARCH = "-mcpu=cortex-m7 -mthumb -mfpu=fpv5-d16 -mfloat-abi=hard"
_BOARD = "-M mps2-an500 -semihosting -icount shift=0 -nic none -display none -serial none"
_MOST_BYTES = 3_500_000  # the board's 4 MB at address zero also hold the C library
_PATIENCE_S = 600


@dataclass(frozen=True, eq=False, kw_only=True)
class TargetRun:
    """A replay on the board. The sizes are of the library, with what it takes of the C library."""

    instructions: Array
    """In each call, to within 40."""
    printed: list[list[float]]
    """The replay's line for each call."""
    agrees: bool
    comparison: str
    """The replay's own account of how near Python's commands it came."""
    code_bytes: int
    ram_bytes: int
    stack_bytes: int


def compiler_flags() -> list[str]:
    """Return the flags with which the exported Makefile compiles for this processor."""
    makefile = TEMPLATES.joinpath("Makefile").read_text("utf-8")
    (defaults,) = re.findall(r"^CFLAGS \?= (.*)$", makefile, re.MULTILINE)
    return ["-std=c99", *defaults.split(), *_TARGET_ARCH.split()]


def missing_tools() -> list[str]:
    missing = [tool for tool in (_COMPILER, _SIZE, _QEMU) if not shutil.which(tool)]
    if _COMPILER not in missing:
        # The compiler gives a file's bare name back if it does not have it.
        found = _run([_COMPILER, "-print-file-name=rdimon.specs"], Path()).stdout.strip()
        missing += [] if Path(found).is_absolute() else ["Newlib"]
    return missing


def check_tools() -> None:
    if missing := missing_tools():
        remedy = f"this needs {', '.join(missing)}; on Debian or Ubuntu, apt-get install {PACKAGES}"
        raise InputError("target", NAME, remedy)


def run_replay(files: Mapping[str, str], function: str, data_bytes: int = 0) -> TargetRun:
    """Run an export's replay.c on its flight.txt, and measure each call of `function`.

    `data_bytes` is the size of what the caller holds, which counts as RAM.
    """
    harness = TEMPLATES.joinpath("cortex_m7.c").read_text("utf-8")
    sources = library_sources(files)
    objects = [f"{Path(name).stem}.o" for name in sources]
    build = [_COMPILER, *compiler_flags(), "-Wl,--gc-sections"]
    build += ["-I.", "-Iinc/public", "-Iinc/private"]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_folder(folder, {**files, "cortex_m7.c": harness})
        _run([*build, "-c", *sources], folder)
        _run([*build, "-nostartfiles", f"-Wl,-e,{function}", *objects, "-lm", "-oalone"], folder)
        text, data, bss = map(int, _run([_SIZE, "alone"], folder).stdout.split()[6:9])
        if (needed := text + data + bss + data_bytes) > _MOST_BYTES:
            remedy = f"this needs {needed:,} bytes, past the board's {_MOST_BYTES:,}"
            raise InputError("target", NAME, f"{remedy}; use fewer steps")
        hooks = f"-Wl,--wrap={function},--section-start=.vectors=0,--undefined=vectors"
        program = ["--specs=rdimon.specs", f"-DMEASURED={function}", "cortex_m7.c", "replay.c"]
        _run([*build, hooks, *program, *objects, "-lm", "-oreplay"], folder)
        done = _run([_QEMU, *_BOARD.split(), "-kernel", "replay"], folder, allowed=(0, 1))
    lines = [line.split() for line in done.stdout.splitlines()]
    counts = np.array([line[1:] for line in lines if line[:1] == ["#"]], dtype=float)
    comparison = done.stderr.strip().rpartition("\n")[2]
    if not len(counts):
        raise InputError("target", NAME, f"{_QEMU} ran no step: {comparison}")
    return TargetRun(
        instructions=counts[:, 0],
        printed=[list(map(float, line)) for line in lines if line[:1] != ["#"]],
        agrees=done.returncode == 0,
        comparison=comparison,
        code_bytes=text,
        ram_bytes=data + bss + data_bytes,
        stack_bytes=int(counts[:, 1].max()),
    )


def _run(
    command: list[str], folder: Path, allowed: Sequence[int] = (0,)
) -> subprocess.CompletedProcess[str]:
    try:
        done = subprocess.run(
            command,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=_PATIENCE_S,
        )
    except subprocess.TimeoutExpired:
        remedy = f"{command[0]} was stopped after {_PATIENCE_S} s; use fewer steps"
        raise InputError("target", NAME, remedy) from None
    except OSError as error:
        raise InputError("target", NAME, f"{command[0]}: {error.strerror}; mend it") from None
    if done.returncode not in allowed:
        said = " ".join(done.stderr.split())[:300] or f"status {done.returncode}"
        raise InputError("target", NAME, f"{command[0]} failed ({said}); it needs {PACKAGES}")
    return done
