"""Reads CCSDS orbit messages (502.0-B), as text or XML, with the ccsds-ndm-py library."""

import re
import warnings
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from dynamics.arrays import Array
from dynamics.errors import InputError, InputWarning, import_extra
from dynamics.spacecraft import Spacecraft
from guidance.io.states.body import Body, Request
from guidance.io.states.coasting import coast
from guidance.io.states.frames import check_frame
from guidance.io.states.segment import Segment
from guidance.io.times import SECOND, TIME_SYSTEMS, parse_time, utc_label

_OPM_PARAMETERS = {
    "drag_area": "drag_area_m2",
    "drag_coeff": "drag_coefficient",
    "solar_rad_area": "srp_area_m2",
    "solar_rad_coeff": "reflectivity",
}


@dataclass(eq=False)
class Ephemeris(Body):
    """One object's OEM segments. They are checked when wanted: others may orbit elsewhere."""

    parsed: list[Any] = field(default_factory=list)
    _segments: list[Segment] = field(default_factory=list)

    @property
    def segments(self) -> list[Segment]:
        if not self._segments:
            self._segments = sorted(map(_oem_segment, self.parsed), key=lambda each: each.first)
        return self._segments

    @property
    def start(self) -> int:
        return self.segments[0].first

    def state(self, request: Request) -> Array:
        # Where two segments meet, as at a burn, the later one holds.
        for segment in reversed(self.segments):
            if segment.covers(request.instant):
                return segment.state(request, self.name)
        first, last = self.start, max(each.last for each in self.segments)
        gap = ", which is between two segments" if first < request.instant < last else ""
        remedy = (
            f"{self.name} is given from {utc_label(first)} to {utc_label(last)} but wanted at "
            f"{utc_label(request.instant)}{gap}; change epoch or duration_s, or extend the file"
        )
        raise InputError("", None, remedy)


@dataclass(eq=False)
class OrbitState(Body):
    """An OPM: one state, and perhaps the spacecraft's parameters and planned manoeuvres."""

    parsed: Any

    @property
    def start(self) -> int:
        return parse_time(self.parsed.data.state_vector.epoch, _time_system(self.parsed.metadata))

    def state(self, request: Request) -> Array:
        vector = self.parsed.data.state_vector
        row = [vector.x, vector.y, vector.z, vector.x_dot, vector.y_dot, vector.z_dot]
        state = _segment(self.parsed.metadata, [vector.epoch], np.array([row])).gcrf(0)
        self.check_age(self.start, request.instant)
        self._check_manoeuvres(*sorted([self.start, request.instant]))
        if self.start == request.instant:
            return state
        return coast(state, self.start, replace(request, craft=self._craft() or request.craft))

    def _check_manoeuvres(self, first: int, last: int) -> None:
        for burn in self.parsed.data.maneuver_parameters or ():
            ignition = parse_time(burn.man_epoch_ignition, _time_system(self.parsed.metadata))
            is_over = (first - ignition) / SECOND > burn.man_duration
            if first < last and ignition < last and not is_over:
                remedy = (
                    "this manoeuvre lies between the state and the time wanted, and is not flown; "
                    "give a state from the other side of it, or change epoch"
                )
                raise InputError("MAN_EPOCH_IGNITION", burn.man_epoch_ignition, remedy)

    def _craft(self) -> Spacecraft | None:
        given = self.parsed.data.spacecraft_parameters
        if given is None or not given.mass or given.drag_area is given.solar_rad_area is None:
            return None
        values = {ours: getattr(given, theirs) for theirs, ours in _OPM_PARAMETERS.items()}
        return Spacecraft(given.mass, **{k: v for k, v in values.items() if v is not None})


def read_ccsds(text: str, path: Path) -> list[Body]:
    """Return the objects of an OEM, an OPM, or several of them in one file."""
    states: list[Body] = []
    ephemerides: dict[tuple[str, str], Ephemeris] = {}
    for message in _messages(text):
        kind = type(message).__name__.upper()
        if kind not in ("OEM", "OPM"):
            raise InputError("", None, f"this is a CCSDS {kind}; give an OEM, an OPM or a TLE")
        for parsed in message.segments if kind == "OEM" else [message.segment]:
            name, designator = parsed.metadata.object_name, parsed.metadata.object_id
            if kind == "OPM":
                states.append(OrbitState(path, name, (designator,), parsed))
                continue
            if (name, designator) not in ephemerides:
                ephemerides[name, designator] = Ephemeris(path, name, (designator,))
                states.append(ephemerides[name, designator])
            ephemerides[name, designator].parsed.append(parsed)
    if not states:
        raise InputError("", None, "it holds no states; give an OEM or an OPM")
    return states


def _messages(text: str) -> list[Any]:
    library = import_extra("ccsds_ndm", "ccsds", "", None)
    # The text is decoded already, so an XML declaration's encoding no longer applies.
    text = re.sub(r"\A\s*<\?xml[^>]*>", '<?xml version="1.0" encoding="UTF-8"?>', text)
    text = "\n".join(line.strip() for line in text.split("\n"))
    starts = [each.start() for each in re.finditer(r"^CCSDS_\w+_VERS", text, re.MULTILINE)]
    messages: list[Any] = []
    for first, last in pairwise([0, *starts[1:], len(text)]):
        try:
            message = library.from_str(text[first:last].rstrip() + "\n")
        except (library.NdmError, ValueError) as error:
            fault = " ".join(str(error).split())[:300]
            later = f" (in the message from line {text.count(chr(10), 0, first) + 1})" * bool(first)
            raise InputError("", None, f"mend this CCSDS error: {fault}{later}") from None
        messages += getattr(message, "messages", [message])
    return messages


def _time_system(metadata: Any) -> str:
    system: str = metadata.time_system.upper()
    if system not in TIME_SYSTEMS:
        remedy = f"this time system is not converted; give times in {', '.join(TIME_SYSTEMS)}"
        raise InputError("TIME_SYSTEM", metadata.time_system, remedy)
    return system


def _segment(metadata: Any, epochs: list[str], rows_km: Array) -> Segment:
    if metadata.center_name.upper() != "EARTH":
        raise InputError("CENTER_NAME", metadata.center_name, "give states centred on EARTH")
    frame, system = check_frame(metadata.ref_frame), _time_system(metadata)
    times = [parse_time(each, system) for each in epochs]
    for row in (row for row in range(1, len(times)) if times[row] <= times[row - 1]):
        remedy = "give rising times, and start a new segment at each jump in the state"
        raise InputError("time", epochs[row], remedy)
    dated = metadata.ref_frame_epoch if frame != "ITRF" else None
    if frame == "ITRF":
        message = (
            "ITRF states are converted with UT1 = UTC and no polar motion, which can turn them by "
            "14 arcseconds (500 m in low orbit); for better, give them in GCRF"
        )
        warnings.warn(message, InputWarning, stacklevel=2)
    frame_epoch = parse_time(dated, system) if dated else None
    return Segment(times, rows_km[:, :6], frame, frame_epoch, times[0], times[-1])


def _oem_segment(parsed: Any) -> Segment:
    metadata, data = parsed.metadata, parsed.data
    if not (epochs := data.state_vector_epochs):
        raise InputError("", None, "a segment has no states; remove it")
    segment = _segment(metadata, epochs, data.state_vector_numpy)
    first, last = metadata.useable_start_time, metadata.useable_stop_time
    system = _time_system(metadata)
    return replace(
        segment,
        first=max(segment.first, parse_time(first, system)) if first else segment.first,
        last=min(segment.last, parse_time(last, system)) if last else segment.last,
    )
