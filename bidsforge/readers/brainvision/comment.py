"""What the free text of a BrainVision header says: filter tables, and sometimes who it was."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

from bidsforge.privacy.policy import identifying_words

_PERSONAL = re.compile(
    r"^[^:=\n]{0,30}?\b(?:(?:sur|first|last)?name|patient|subject|participant|proband|operator"
    r"|experimenter|technician|id)\b[^:=,\n]{0,12}[:=,](.+)$",
    re.IGNORECASE | re.MULTILINE,
)
_CUTOFFS = r" +(DC|Off|[\d.]+) +(Off|NaN|[\d.]+) +(Off|[\d.]+)\b"
# Number, name, physical channel, resolution and perhaps its unit come before the cut-offs.
_AMPLIFIER_ROW = re.compile(
    rf"^(\d{{1,5}}) +\S.{{0,40}}? +\d+ +[\d.]+(?: [^\d\s]\S*)?{_CUTOFFS}", re.MULTILINE
)
_SOFTWARE_ROW = re.compile(rf"^(\d{{1,5}}){_CUTOFFS}", re.MULTILINE)
_SOFTWARE_TITLE = "S o f t w a r e"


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


def _table(text: str, row: re.Pattern[str]) -> dict[int, Filters]:
    title = re.search(r"Low Cutoff \[(s|Hz)\]\s+High Cutoff \[Hz\]", text)
    filters = {}
    for number, *cells in row.findall(text) if title else ():
        low, high, notch = (
            float(c) or None if re.fullmatch(r"\d+(\.\d+)?", c) else None for c in cells
        )
        if low and title and title[1] == "s":
            low = round(1 / (2 * math.pi * low), 6)
        filters[int(number)] = Filters(low, high, notch)
    return filters
