"""How much of a dataset other readers have vouched for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from bidsforge.findings import plural


@dataclass(frozen=True)
class Coverage:
    """Of ``recordings``, ``read`` were read by another library. ``without`` counts why not."""

    recordings: int = 0
    read: int = 0
    without: Mapping[str, int] = field(default_factory=dict)

    def __str__(self) -> str:
        reasons = "; ".join(f"{count}: {reason}" for reason, count in self.without.items())
        return f"{self.read} of {plural(self.recordings, 'recording')}" + (
            f" ({reasons})" if reasons else ""
        )
