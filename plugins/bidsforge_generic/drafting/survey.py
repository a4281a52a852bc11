"""What a sample of a study's recordings holds: channels, codes and likely photodiodes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

import bidsforge as bf
from bidsforge_generic.recordings.found import formats_of

#: Recordings that are read for codes and channels, spread evenly through the study.
_MAX_READ = 24


@dataclass
class Survey:
    """What some of the recordings hold."""

    channels: dict[str, str] = field(default_factory=dict)
    codes: Counter[tuple[object, str]] = field(default_factory=Counter)
    diodes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    read: int = 0

    @classmethod
    def of(cls, request: bf.Request, paths: Sequence[str]) -> Survey:
        survey = cls()
        for relative in paths[:: max(1, -(-len(paths) // _MAX_READ))]:
            survey._add(request, relative)
        return survey

    def _add(self, request: bf.Request, relative: str) -> None:
        path, formats = request.source / relative, formats_of(request)
        try:
            content = bf.open_file(
                path, formats, bf.reader_settings(path, request.options, formats)
            )
            events = content.events(bf.Recording(path, bf.BidsName("01", task="any")))
            if isinstance(content, bf.Signal):
                new = [c for c in content.header.channels if c.name not in self.channels]
                self.channels |= {channel.name: channel.type or "" for channel in new}
                self.diodes += _two_level_channels(content, new)
        except bf.BidsforgeError as error:
            self.problems.append(f"{relative}: {error.finding.message} {error.finding.fix}")
            return
        self.codes.update((e.value, e.trial_type or "") for e in events if e.value is not None)
        self.read += 1


def _two_level_channels(signal: bf.Signal, channels: Sequence[bf.Channel]) -> list[str]:
    """Those named as a diode, and those that switch between two steady levels early on."""
    header = signal.header
    named = [channel.name for channel in channels if channel.type == "PD"]
    others = [header.index(c.name) for c in channels if c.type not in ("PD", "TRIG")]
    picks = [pick for pick in others if header.rate(pick) == header.sfreq]
    if not picks:
        return named
    step = max(1, int(header.sfreq // 250))
    data = np.hstack(
        [block[:, ::step].astype(np.float32) for block in islice(signal.blocks(picks), 24)]
    )
    low, high = np.percentile(data, [0.2, 99.8], axis=1, keepdims=True)
    level = (data - low) / np.maximum(high - low, 1e-30)
    between = ((level > 0.25) & (level < 0.75)).mean(axis=1)
    rarer = np.minimum((level >= 0.75).mean(axis=1), (level <= 0.25).mean(axis=1))
    switches = np.count_nonzero(np.diff(level > 0.5, axis=1), axis=1)
    return named + [
        header.names[picks[n]] for n in np.flatnonzero((between < rarer / 2) & (switches >= 6))
    ]
