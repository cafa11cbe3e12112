"""Names the files that users may take for states, but that are not read."""

import re

from dynamics.errors import InputError

_HEAD_CHARACTERS = 20_000
_CONVERT = "which is not read; convert it to a CCSDS OEM"
_FORMATS = {
    r"\A\s*#[a-d ]?[PV ] ?\d{4} [ \d]\d [ \d]\d ": f"an SP3 orbit file, {_CONVERT}",
    r"^[ \t]*BEGIN[ \t]+Ephemeris\b": f"an STK ephemeris, {_CONVERT}",
    r"^[ \t]*stk\.v\.\d": "an STK file, which is not read; export a CCSDS OEM from STK",
    r"^\$\$SOE": f"a JPL Horizons table, {_CONVERT}",
    r"\A\s*H1 +CPF ": f"a laser ranging prediction (CPF), {_CONVERT}",
    r"RINEX VERSION / TYPE": "a RINEX file, which is not read; give an orbit as a CCSDS OEM",
    r"^[ \t]*(?:begin|end)_of_head": "an ICGEM gravity field; name it as gravity_file in [truth]",
    r"\A\s*<(?:!DOCTYPE +)?html": "a web page; download the data itself",
    r"\A\s*(?:No (?:Sup)?GP data found|NO RESULTS RETURNED)": (
        "a catalogue's reply that it has no element set; check the query, and download it again"
    ),
}


def check_format(text: str) -> None:
    for pattern, kind in _FORMATS.items():
        if re.search(pattern, text[:_HEAD_CHARACTERS], re.MULTILINE | re.IGNORECASE):
            raise InputError("", None, f"this is {kind}")
