"""One reader's view of a recording, in terms that every reader can supply."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Numbers = NDArray[np.float64]
Span = tuple[int, int]
#: Gives channels by samples for each span, in order. The channels all have one rate.
Read = Callable[[Sequence[int], Sequence[Span]], Iterator[Numbers]]

# BIDS's coordinate systems by where their x and y point.
_RIGHT_FORWARD = ("CapTrak", "NeuromagElektaMEGIN", "ElektaNeuromag", "ChietiItab")
_FORWARD_LEFT = ("EEGLAB", "EEGLAB-HJ", "CTF", "4DBti", "KitYokogawa")


@dataclass(frozen=True)
class Trace:
    """A channel. Its samples are in the file's own unit, of which one is ``volts``, if known.

    ``types`` are the BIDS types that fit what the reader saw; none means that it has no view.
    ``step`` is the distance between two values that the file can store, where that is fixed.
    """

    name: str
    sfreq: float
    n_samples: int
    volts: float | None = None
    types: tuple[str, ...] = ()
    step: float = 0.0


@dataclass(frozen=True)
class Marker:
    """Times are in seconds from the first sample. A ``stream`` is one of several marker lists."""

    onset: float | None
    duration: float | None
    label: str
    stream: int = 0


@dataclass(frozen=True)
class Positions:
    """Points by name. With ``axes`` they run right, forward and up; ``metres`` is their unit."""

    points: Mapping[str, Sequence[float]] = field(default_factory=dict)
    axes: bool = False
    metres: float | None = None

    @classmethod
    def in_system(
        cls, points: Mapping[str, Sequence[float]], system: str, metres: float | None
    ) -> Positions:
        if system in _FORWARD_LEFT:
            return cls({name: (-y, x, z) for name, (x, y, z) in points.items()}, True, metres)
        return cls(points, system in _RIGHT_FORWARD, metres)


@dataclass(frozen=True)
class Reading:
    """``cutoffs`` has the ``high-pass`` and ``low-pass`` frequencies, if the reader looks for any.

    ``stamps`` are the samples' own times, where a format has them; markers are then on that
    clock. ``slack`` is how many seconds the reader itself leaves a marker's place in doubt.
    ``seams`` are the times at which one of ``paths`` ends and the next begins.
    """

    reader: str
    paths: Sequence[Path]
    traces: Sequence[Trace]
    read: Read
    markers: Sequence[Marker] = ()
    cutoffs: Mapping[Literal["high-pass", "low-pass"], Sequence[float]] = field(
        default_factory=dict
    )
    positions: Positions = Positions()
    stamps: Numbers | None = None
    slack: float = 0.0
    seams: Sequence[float] = ()

    @property
    def sfreq(self) -> float:
        return max(trace.sfreq for trace in self.traces)

    @property
    def n_samples(self) -> int:
        return max(trace.n_samples for trace in self.traces)

    @property
    def duration(self) -> float:
        return self.n_samples / self.sfreq

    def at_rate(self, sfreq: float) -> Reading:
        """The same samples and markers, where the file is known to state a wrong rate."""
        stretch = self.sfreq / sfreq
        markers = [
            replace(m, onset=m.onset and m.onset * stretch, duration=(m.duration or 0) * stretch)
            for m in self.markers
        ]
        traces = [replace(trace, sfreq=trace.sfreq / stretch) for trace in self.traces]
        seams = [seam * stretch for seam in self.seams]
        return replace(self, traces=traces, markers=markers, seams=seams)


def cut(blocks: Iterable[Numbers], spans: Sequence[Span]) -> Iterator[Numbers]:
    """The spans, which do not overlap, of blocks that can only be read from the start."""
    remaining = iter(blocks)
    block, position = np.empty((0, 0)), 0
    for start, stop in spans:
        parts = []
        while True:
            end = position + block.shape[1]
            if end > start:
                parts.append(block[:, max(start - position, 0) : stop - position])
            if end >= stop:
                break
            if (following := next(remaining, None)) is None:
                return
            block, position = following, end
        yield np.concatenate(parts, axis=1, dtype=np.float64)
