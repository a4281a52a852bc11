"""A header of 36 bytes, then frames of samples that end in one state for each event code."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from bidsforge.events.triggers.steps import Steps
from bidsforge.findings import BidsforgeError, unreadable
from bidsforge.modalities.ephys.mne_bridge import MneSignal, Segment
from bidsforge.modalities.ephys.recorded_events import recorded_code
from bidsforge.model import Channel, Event, Events

_HEADER = struct.Struct(">i6hi5hih")
_DTYPES = {2: "int16", 4: "float32", 6: "float64"}
#: Net Station puts this code on the first sample after each pause.
_RESUMED = "epoc"


class EgiSignal(MneSignal):
    kind, manufacturer = "EGI simple binary", "EGI"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with path.open("rb") as file:
            head = file.read(_HEADER.size)
        if len(head) < _HEADER.size:
            raise unreadable(path, self.kind, "it ends inside its header")
        version, *when, millisecond = _HEADER.unpack(head)[:8]
        self._n_channels, _, bits, span, n_samples, n_codes = _HEADER.unpack(head)[9:]
        if version not in _DTYPES:
            message = "The file holds segments, not a continuous recording."
            fix = "Export the recording that they were cut from."
            raise BidsforgeError("format.epoched", message, fix, path)
        self.dtype = _DTYPES[version]
        self._microvolts = span / 2.0 ** min(abs(bits), 64) if span and bits else 1.0
        with suppress(ValueError, OverflowError):
            self.start = datetime(*when).replace(microsecond=1000 * millisecond)
        frame = (self._n_channels + n_codes) * np.dtype(self.dtype).itemsize
        if path.stat().st_size < _HEADER.size + 4 * n_codes + frame * n_samples:
            message = f"The file is truncated: it lacks some of its {n_samples} samples."
            raise BidsforgeError("format.truncated", message, "Copy it again.", path)

    def open_raw(self) -> Any:
        import mne

        return mne.io.read_raw_egi(self.path, exclude=[])

    def picks(self) -> Sequence[int]:
        return range(self._n_channels)

    def channel(self, index: int, found: Channel) -> Channel:
        """MNE takes the microvolts of a file in converter steps for volts."""
        return replace(found, type="EEG", unit="µV", scale=self._microvolts)

    @cached_property
    def _states(self) -> dict[str, Steps]:
        """MNE would make an event of each sample for which a state lasts."""
        rows = range(self._n_channels, len(self.raw.ch_names))
        found = self.levels(rows, lambda values, _: values != 0)
        return {self.raw.ch_names[n].strip(): steps for n, steps in zip(rows, found, strict=True)}

    def segments(self) -> Sequence[Segment]:
        state = self._states.get(_RESUMED)
        resumed = state.starts[state.values].tolist() if state else []
        edges = sorted({0, *resumed, int(self.raw.n_times)})
        return [Segment(start, stop) for start, stop in pairwise(edges)]

    def annotations(self) -> Events:
        rate = self.raw.info["sfreq"]
        rows = [
            Event(start / rate, length / rate if length > 1 else 0.0, code, recorded_code(code))
            for code, state in self._states.items()
            for start, length in zip(
                state.starts[state.values].tolist(),
                state.lengths[state.values].tolist(),
                strict=True,
            )
        ]
        return Events(rows)
