"""One point on which two readings disagree."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from bidsforge.second_opinion.reading import Marker

Aspect = Literal[
    "channels", "rate", "length", "samples", "unit", "markers", "triggers", "types", "filters",
    "positions",
]  # fmt: skip


@dataclass(frozen=True)
class Difference:
    """``ours`` and ``theirs`` are the two values, of the thing that ``about`` names.

    ``channel`` is its place among the other reader's channels. ``state`` tells what kind of
    step on a trigger channel gave no event.
    """

    aspect: Aspect
    about: str
    ours: str | Marker | None
    theirs: str | Marker | None
    channel: int | None = None
    state: Literal["", "passing", "release", "line"] = ""
