"""What the system clock's channel shows: pauses between trials, and trials that were not filled."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from bidsforge.modalities.ephys.signal import Block


@dataclass(frozen=True)
class Clock:
    """``pauses`` has the seconds, if known, before each trial that does not follow the last.

    ``unfilled`` are the spans of samples in which the clock stands at 0.
    """

    pauses: Mapping[int, float | None] = field(default_factory=dict)
    unfilled: Sequence[tuple[int, int]] = ()

    @classmethod
    def read(cls, blocks: Iterable[Block], length: int, ticks: float, sfreq: float) -> Self | None:
        """``ticks`` pass in a sample, and no block spans two trials. None if it does not run."""
        pauses: dict[int, float | None] = {}
        edges: list[int] = []
        position, last, runs = 0, 0, False
        for (times,) in blocks:
            if position and not position % length and last and times[0]:
                # The counter wraps around at 32 bits.
                late = ((int(times[0]) - last + 2**31) % 2**32 - 2**31) / ticks - 1
                if abs(late) > 0.5:
                    pauses[position // length] = round(late / sfreq, 9) if late > 0 else None
            changes = np.diff(times == 0, prepend=bool(position and not last))
            edges += (np.flatnonzero(changes) + position).tolist()
            runs = runs or bool(np.ptp(times.astype(np.int64)))
            position, last = position + len(times), int(times[-1])
        spans = zip(edges[::2], [*edges[1::2], position], strict=False)
        # A clock that runs can pass through 0.
        return (
            cls(pauses, [(a, b) for a, b in spans if b - a > 1 or b == position]) if runs else None
        )
