"""A recording's own clock: where it paused, and which stored sample an event belongs to."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from bidsforge.modalities.ephys.mne_bridge import Segment
from bidsforge.model import Event, Events

_CLOCK_TIME = {"Description": "For an event in a gap, its time with gaps counted.", "Units": "s"}


class Clock:
    """Blocks of ``counts`` samples, whose first were taken at ``times`` seconds.

    A block that begins over ``tolerance`` samples from where the last one ended follows a gap.
    """

    def __init__(
        self, counts: ArrayLike, times: ArrayLike, sfreq: float, tolerance: float = 0.75
    ) -> None:
        sizes = np.asarray(counts, np.int64)
        self.counts, self.times = sizes[sizes > 0], np.asarray(times, float)[sizes > 0]
        if not (len(self.counts) and 0 < sfreq < np.inf):
            raise ValueError("it has no samples or no sampling rate")
        self.sfreq, self.firsts = sfreq, np.cumsum(self.counts) - self.counts
        self._pauses = np.diff(self.times) - self.counts[:-1] / sfreq
        self._resumed = np.flatnonzero(np.abs(self._pauses) * sfreq > tolerance) + 1

    def segments(self) -> list[Segment]:
        edges = [0, *self.firsts[self._resumed].tolist(), int(self.counts.sum())]
        pauses = [round(p, 6) if p > 0 else None for p in self._pauses[self._resumed - 1].tolist()]
        return list(map(Segment, edges, edges[1:], [None, *pauses]))

    def place(self, events: Iterable[Event]) -> Events:
        """Events with this clock's times, in seconds of stored samples.

        Each counts from its own block, so a clock that drifts against the rate does no harm.
        """
        timed = list(events)
        if timed and (np.diff(self.times) <= 0).any():
            raise ValueError("its clock runs backwards, so its events have no certain place")
        rows = list(map(self._placed, timed))
        in_gap = any(row.onset is None for row in rows)
        return Events(rows, {"clock_time": _CLOCK_TIME} if in_gap else {})

    def _placed(self, event: Event) -> Event:
        if event.onset is None:
            return event
        n = max(0, int(np.searchsorted(self.times, event.onset, "right")) - 1)
        into, is_last = (event.onset - self.times[n]) * self.sfreq, n + 1 == len(self.times)
        # The note of a start or a stop is made within a sample of it, on either side.
        if into > self.counts[n] - 0.5:
            if not is_last and (self.times[n + 1] - event.onset) * self.sfreq <= 1:
                n, into = n + 1, 0
            elif into <= self.counts[n] + 1:
                into = self.counts[n] - 1
            elif not is_last:
                clock = {"clock_time": round(float(event.onset - self.times[0]), 6)}
                return replace(event, onset=None, factors={**event.factors, **clock})
        elif -1 <= into < 0:
            into = 0
        return replace(event, onset=round(float(self.firsts[n] + into) / self.sfreq, 9))
