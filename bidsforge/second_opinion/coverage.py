"""How much of a dataset other readers have vouched for."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from bidsforge.findings import plural

NO_READER = "no other library reads the format"
REFUSED = "the other library cannot read the file"
TOO_LARGE = "the other library would load too large a file whole"
COMPOSED = "a plugin builds it from parts of its sources"
NOT_COMPARED = "it is not in the dataset, or our own reader failed"
BROKE_OFF = "the comparison broke off"
NOT_FETCHED = "not fetched"
EMPTY = "the file is empty"
MISNAMED = "its name is not valid BIDS"
EPOCHED = "it is epoched"


class Absent(Exception):
    """There is no second opinion, for one of the reasons above."""

    def __init__(self, reason: str) -> None:
        self.reason = reason


@dataclass(frozen=True)
class Coverage:
    """Of ``recordings``, ``read`` were read by another library. ``without`` counts why not."""

    recordings: int = 0
    read: int = 0
    without: Mapping[str, int] = field(default_factory=dict)

    def __str__(self) -> str:
        reasons = "; ".join(f"{count} not: {reason}" for reason, count in self.without.items())
        return f"{self.read} of {plural(self.recordings, 'recording')}" + (
            f" ({reasons})" if reasons else ""
        )


class Tally:
    def __init__(self) -> None:
        self._reasons = Counter[str]()

    def add(self, reason: str = "") -> None:
        """Count a recording that was read, or one that was not, for this reason."""
        self._reasons[reason] += 1

    def coverage(self) -> Coverage:
        without = {reason: count for reason, count in self._reasons.most_common() if reason}
        return Coverage(self._reasons.total(), self._reasons[""], without)
