"""What the free text of a BrainVision header says: filters, impedances, sometimes who it was."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

from bidsforge.privacy.words import identifying_words

_PERSONAL = re.compile(
    r"^[^:=\n]{0,30}?(?<![a-z])(?<!channel )(?<!electrode )(?<!file )(?<!workspace )"
    r"(?:(?:sur|first|last|full)?name|patient|subject|participant|proband|operator|experimenter"
    r"|technician|id\b|dob\b|birth|(?:pat|subj)(?=name|id))[^:=,\n]{0,12}[:=,](.+)$",
    re.IGNORECASE | re.MULTILINE,
)
_CUTOFFS = r"[ \t]+(DC|Off|NaN|[\d.,]+)" * 3 + r"(?!\S)"
# Number, name, physical channel, resolution and perhaps its unit come before the cut-offs.
_AMPLIFIER_ROW = re.compile(
    rf"^(\d{{1,5}}) +\S.{{0,40}}? +\d+ +[\d.,]+(?: [^\d\s]\S*)?{_CUTOFFS}", re.MULTILINE
)
_SOFTWARE_ROW = re.compile(rf"^(\d{{1,5}}){_CUTOFFS}", re.MULTILINE)
_SOFTWARE_TITLE = "S o f t w a r e"
_TITLE = re.compile(r"Low Cutoff \[(s|Hz)\]\s+High Cutoff \[(s|Hz)\]")
_IMPEDANCES = re.compile(r"^Impedances? \[([kM]?)Ohms?\].*((?:\n[^:\n]{1,24}:.*)+)", re.MULTILINE)
_FACTS = {
    "EEGReference": r"^Reference Channel Name *= *(\S.{0,15})$",
    "SoftwareVersions": r"^(BrainVision Recorder)(?: Professional)? *- *V\. *(\d[\d.]*)$",
}


@dataclass(frozen=True)
class Filters:
    """In Hz."""

    low_cutoff: float | None = None
    high_cutoff: float | None = None
    notch: float | None = None

    def after(self, other: Filters) -> Filters:
        """The band that is left by both."""
        return Filters(
            max(filter(None, (self.low_cutoff, other.low_cutoff)), default=None),
            min(filter(None, (self.high_cutoff, other.high_cutoff)), default=None),
            self.notch or other.notch,
        )


def identifiers(comment: str) -> frozenset[str]:
    return identifying_words(*_PERSONAL.findall(comment))


def channel_filters(comment: str) -> dict[int, Filters]:
    """The amplifier's and the Recorder's filters together, by channel number."""
    amplifier, _, software = comment.partition(_SOFTWARE_TITLE)
    first, second = _table(amplifier, _AMPLIFIER_ROW), _table(software, _SOFTWARE_ROW)
    return {n: second.get(n, Filters()).after(first.get(n, Filters())) for n in first | second}


def has_filter_table(comment: str) -> bool:
    return "Low Cutoff" in comment


def _table(text: str, row: re.Pattern[str]) -> dict[int, Filters]:
    title = _TITLE.search(text)
    if not title:
        return {}
    return {
        int(number): Filters(_hertz(low, title[1]), _hertz(high, title[2]), _number(notch) or None)
        for number, low, high, notch in row.findall(text)
    }


def _hertz(cell: str, unit: str) -> float | None:
    """A value in seconds is a time constant."""
    value = _number(cell) or None
    return round(1 / (2 * math.pi * value), 6) if value and unit == "s" else value


def _number(cell: str) -> float | None:
    return float(cell.replace(",", ".")) if re.fullmatch(r"\d+([.,]\d+)?", cell) else None


def impedances(comment: str) -> dict[str, float]:
    """In kΩ, by electrode. The Recorder writes words for one that it could not measure."""
    table = _IMPEDANCES.search(comment)
    if not table:
        return {}
    factor = {"": 1e-3, "k": 1, "M": 1e3}[table[1]]
    rows = (line.partition(":") for line in table[2].splitlines())
    values = ((name.strip(), _number(cell.strip())) for name, _, cell in rows)
    return {name: value * factor for name, value in values if value is not None}


def sidecar(comment: str) -> dict[str, str]:
    found = {key: re.search(pattern, comment, re.MULTILINE) for key, pattern in _FACTS.items()}
    return {key: " ".join(match.groups()) for key, match in found.items() if match}
