"""Names the files that users may take for states: other formats, and failed downloads."""

import html
import re
from typing import NamedTuple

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
}

_QUERY = "check the query, and download it again"
_LOG_IN = "log in, and download it again"
_WAIT = "wait, and then download it again"
_RETRY = "check the query and the login, and download it again"
# What CelesTrak and Space-Track send in place of the data, in whichever format was asked for.
_NOTICES = {
    "no gp data found": _QUERY,
    "no supgp data found": _QUERY,
    "no results returned": _QUERY,
    "invalid query": _QUERY,
    "gp data has not updated": "use your last download, or wait two hours and download it again",
    "violated your query rate limit": _WAIT,
    "you must be logged in": _LOG_IN,
}
# The shapes of other replies: an error field in JSON, XML or CSV, or an HTTP status and its reason.
_REPLIES = (
    r'\A[\s\[]*\{[^{}]*?"(?:error|message)"\s*:\s*"((?:[^"\\]|\\.)+)',
    r'\A[\s\[]*\{\s*("login"\s*:\s*"failed")',
    r"<error>([^<]+)",
    r'\A\s*"?error"?[ \t]*[:\n]\s*(.+)',
    r"\A\s*((?:HTTP\S* +)?(?:error(?: code)?:? +)?[345]\d\d\b[ :-]*[a-z ]*|error code: \d+)[.:]?$",
    r"\A\s*((?:forbidden|unauthorized|not found|too many requests|access denied|bad gateway"
    r"|bad request|service unavailable|internal server error|gateway time-?out)\b.*)",
)
_PAGE = re.compile(r"<(?:!DOCTYPE +html|html|head|title|h1)[\s>]", re.IGNORECASE)
_HEADLINE = re.compile(r"<(?:title|h[12])\b[^<>]*>([^<]+)", re.IGNORECASE)
_QUOTED_CHARACTERS = 160


class Notice(NamedTuple):
    """What a server sent in place of the data, and what to do about it."""

    kind: str
    said: str
    remedy: str

    def __str__(self) -> str:
        said = " ".join(self.said.split())[:_QUOTED_CHARACTERS]
        return f"{self.kind}, {said!r}" if said else self.kind


def known_notice(text: str) -> Notice | None:
    """Return a catalogue's notice, which may lie among the downloads that were joined in a file."""
    lower = text.encode("ascii", "replace").lower()  # one byte to a character keeps the positions
    for phrase, remedy in _NOTICES.items():
        if (found := lower.find(phrase.encode())) >= 0:
            before = re.split(r'[\n"<>\]]', text[max(found - 20, 0) : found])[-1]
            after = re.split(r'[\n<]|"\s*[,}]', text[found : found + _QUOTED_CHARACTERS])[0]
            return Notice("a catalogue's notice", before + after, remedy)
    return None


def check_not_a_reply(text: str) -> None:
    """Explain a file that could not be read, if a server's reply was saved as the data."""
    if notice := known_notice(text) or _other_reply(text[:_HEAD_CHARACTERS]):
        fault = f"it holds {notice}, which is not an OMM or a TLE and gives no element set"
        raise InputError("", None, f"{fault}; {notice.remedy}") from None


def _other_reply(head: str) -> Notice | None:
    if _PAGE.search(head):
        headline = _HEADLINE.search(head)
        said = html.unescape(headline[1]) if headline else ""
        return Notice("a web page", said, "check the address and the login, and download the data")
    for pattern in _REPLIES:
        if reply := re.search(pattern, head, re.MULTILINE | re.IGNORECASE):
            return Notice("a catalogue's notice", reply[1], _RETRY)
    return None


def check_format(text: str) -> None:
    for pattern, kind in _FORMATS.items():
        if re.search(pattern, text[:_HEAD_CHARACTERS], re.MULTILINE | re.IGNORECASE):
            raise InputError("", None, f"this is {kind}")
