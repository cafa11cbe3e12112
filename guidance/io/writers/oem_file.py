"""Writes flown trajectories as CCSDS Orbit Ephemeris Messages, with the ccsds-ndm-py library."""

import os
import re
import unicodedata
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from dynamics.arrays import Array
from dynamics.errors import InputError, import_extra
from guidance.io.files import check_writable, write_whole
from guidance.io.times import instant_of, utc_labels
from guidance.io.writers.resampling import DEGREE, check_size, smooth_arcs
from guidance.problem import Reconfiguration
from guidance.problem.methods import check_in_orbit
from guidance.progress import report_progress
from guidance.results import Flight

_LONGEST_NAME = 80
_DIGITS, _DECIMALS = 15, 12  # 502.0-B allows 16 digits, but a float holds only 15 exactly


def write_oem(flight: Flight, path: str | os.PathLike[str]) -> list[Path]:
    """Write the chief's trajectory to `path` and each deputy's beside it, and return the paths.

    The standard allows one object in an OEM. For plan.oem, deputy 0 goes to plan-deputy-0.oem.

    The files are version 2.0 text, in GCRF, UTC, km and km/s, with ASCII names. A comment gives the
    method and status. No number has more than the standard's 16 digits.

    Rows are at most 0.03 rad of orbit apart, with 10 million rows of coasting at most. A segment
    starts at each impulse and change of thrust. The first row follows any impulse at time zero,
    and one second of coasting follows an impulse at the final time.
    """
    if flight.track is None:
        raise InputError("flight", None, f"it is {flight.status}, and has no trajectory to write")
    paths = oem_paths(flight.problem, Path(path), "path")
    for body, each in enumerate(paths):
        write_whole(each, _oem_text(flight, body))
        report_progress("writing OEM files", body + 1, len(paths))
    return paths


def oem_paths(problem: Reconfiguration, path: Path, field: str) -> list[Path]:
    """Return the chief's file and the deputies', or refuse if they could not be written."""
    check_in_orbit(problem, field, str(path), "there is no Earth-centred path; write the result")
    import_extra("ccsds_ndm", "ccsds", field, str(path))
    check_size(problem, field)
    check_writable(path, field)
    if str(path) == "-" or (path.exists() and not path.is_file()):
        raise InputError(field, str(path), "each spacecraft gets its own file; give a file name")
    slugs = [re.sub(r"[^a-z0-9]+", "-", _ascii(name).lower()).strip("-") for name in problem.names]
    if not all(slugs) or len(set(slugs)) < len(slugs):
        slugs = [f"{row}-{slug}".strip("-") for row, slug in enumerate(slugs)]
    paths = [path, *(path.with_name(f"{path.stem}-{slug}{path.suffix}") for slug in slugs)]
    for each in paths[1:]:
        check_writable(each, field)
    return paths


def _oem_text(flight: Flight, body: int) -> str:
    library = import_extra("ccsds_ndm", "ccsds", "path", None)
    name = _ascii(("chief", *flight.problem.names)[body]) or f"deputy {body - 1}"
    epoch = instant_of(flight.problem.environment.epoch)
    segments = []
    for times_s, states in smooth_arcs(flight, body):
        labels = utc_labels(epoch, times_s)
        metadata = library.OemMetadata(
            object_name=name,
            object_id=name,
            start_time=labels[0],
            stop_time=labels[-1],
            center_name="EARTH",
            ref_frame="GCRF",
            time_system="UTC",
            interpolation="LAGRANGE",
            interpolation_degree=min(DEGREE, len(labels) - 1),
        )
        data = library.OemData.from_numpy(labels, _rounded(states / 1e3))
        segments.append(library.OemSegment(metadata, data))
    header = library.OdmHeader(
        creation_date=f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S}",
        originator="formation-guidance",
        comment=[f"Flown with method {_ascii(flight.method)}, status {flight.status}"],
    )
    message = library.Oem(header, segments)
    message.version = "2.0"  # nothing of version 3 is used, and more programs read this
    # The library writes 1e-12, where the standard wants a decimal point.
    return re.sub(r"(?m)^\d{4}-.*e.*", _with_points, str(message.to_str("kvn")))


def _rounded(values: Array) -> Array:
    """Round to `_DECIMALS` places, or to fewer where that would pass `_DIGITS` digits in all."""
    whole_digits = np.floor(np.log10(np.maximum(np.abs(values), 1.0))) + 1
    scale = 10.0 ** np.minimum(_DECIMALS, _DIGITS - whole_digits)
    return np.asarray(np.rint(values * scale) / scale + 0.0)  # adding zero turns -0.0 into 0.0


def _with_points(row: re.Match[str]) -> str:
    return re.sub(r"( -?\d)e", r"\1.0e", row[0])


def _ascii(name: str) -> str:
    """Return the name as one line of the ASCII that the standard allows, with no sign of syntax."""
    letters = "".join(
        c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c)
    )
    plain = " ".join(re.sub(r"[^ -~]|[=\[\]]", " ", letters).split())
    return plain[:_LONGEST_NAME].strip()
