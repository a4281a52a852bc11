"""A signal that one of neo's raw readers has parsed."""

from __future__ import annotations

from bisect import bisect_right
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from bidsforge.modalities.ephys.channel_facts import clean_unit
from bidsforge.modalities.ephys.direct.signal import DirectSignal
from bidsforge.modalities.ephys.signal import Block
from bidsforge.model import Channel


class NeoSignal(DirectSignal):
    """``load`` hands ``adopt`` a reader of one stream."""

    def adopt(self, reader: Any) -> None:
        reader.parse_header()
        self.reader = reader
        parts = range(reader.segment_count(0))
        #: The samples in each of neo's segments, and the seconds at which it began.
        self.counts = [int(reader.get_signal_size(0, n, 0)) for n in parts]
        self.times = [float(reader.get_signal_t_start(0, n, 0)) for n in parts]
        if not self.counts or min(self.counts) < 0:
            raise ValueError("it has no samples, or fewer than it states")
        entries = reader.header["signal_channels"]
        self.sfreq, self.dtype = (
            float(entries[0]["sampling_rate"]),
            np.dtype(entries[0]["dtype"]).name,
        )
        self.channels = list(map(_channel, entries))

    @cached_property
    def _firsts(self) -> list[int]:
        return [0, *accumulate(self.counts)]

    def read(self, start: int, stop: int, picks: list[int]) -> Block:
        parts = []
        while start < stop:
            n = bisect_right(self._firsts, start) - 1
            first, end = self._firsts[n], min(stop, self._firsts[n + 1])
            parts.append(self.reader.get_analogsignal_chunk(0, n, start - first, end - first, 0))
            start = end
        return np.concatenate(parts).T[picks]


def _channel(entry: Any) -> Channel:
    """neo keeps the stale bytes that follow a field's terminator."""
    name, unit = (str(entry[key]).partition("\0")[0].strip() for key in ("name", "units"))
    return Channel(name, None, clean_unit(unit), float(entry["gain"]), float(entry["offset"]))
