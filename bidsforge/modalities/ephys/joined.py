"""Several files of one recording as one signal, with a seam wherever two meet."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise

import numpy as np

from bidsforge.findings import BidsforgeError, Finding, listing
from bidsforge.modalities.content import Content
from bidsforge.modalities.ephys.header import Header
from bidsforge.modalities.ephys.recorded_events import GAP, GAP_COLUMN
from bidsforge.modalities.ephys.signal import Block, Signal
from bidsforge.model import Channel, Event, Events, Recording

# Headers state their start to the second.
_CLOCK_STEP = 1.0


class JoinedSignal(Signal):
    """``parts`` end to end; ``starts`` says where each begins, in seconds.

    Parts that differ in channels, units or rate are refused. A plan gets one from ``Parts``.
    """

    def __init__(self, parts: Sequence[Content]) -> None:
        self.parts = [_joinable(part, parts[0]) for part in parts]
        self.start, self.zone = parts[0].start, parts[0].zone
        self.has_marker_types = all(part.has_marker_types for part in self.parts)
        self.files = [path for part in parts for path in part.files]
        self.identifiers = frozenset().union(*(part.identifiers for part in parts))
        self.starts = [0.0, *accumulate(part.header.duration for part in self.parts[:-1])]
        # Exporters may scale each file to its own range; stored numbers then do not carry over.
        self._is_rescaled = len({_storage(part.header) for part in self.parts}) > 1

    def read_header(self) -> Header:
        headers = [part.header for part in self.parts]
        first = headers[0]
        channels = [_worst(same) for same in zip(*(h.channels for h in headers), strict=True)]
        if self._is_rescaled:
            channels = [replace(c, scale=1.0, offset=0.0, limits=None) for c in channels]
        cut = (f"in {_name(p)}, {p.header.shortfall}" for p in self.parts if p.header.shortfall)
        own = [f.at(part.files[0]) for part in self.parts for f in part.header.findings]
        return replace(
            first,
            channels=channels,
            dtype="float32" if self._is_rescaled else first.dtype,
            n_samples=sum(header.n_samples for header in headers),
            recording_type="discontinuous" if len(headers) > 1 else first.recording_type,
            shortfall=next(cut, None),
            findings=[*own, *self._findings()],
        )

    def _findings(self) -> Iterator[Finding]:
        if len(self.parts) > 1:
            message = f"Joined end to end: {listing(map(_name, self.parts))}."
            fix = f"Each seam is a {GAP} row in events.tsv."
            yield Finding.info("parts.joined", message, fix)
        for before, after in pairwise(self.parts):
            if before.start != after.start and (_gap(before, after) or 0) < -_CLOCK_STEP:
                message = f"By its header, {_name(after)} began before {_name(before)} ended."
                fix = "Check that they are parts of one recording, and in this order."
                yield Finding.warning("parts.order", message, fix)

    def blocks(self, picks: Sequence[int]) -> Iterator[Block]:
        for part in self.parts:
            if self._is_rescaled:
                yield from (block.astype(np.float32) for block in part.physical_blocks(picks))
            else:
                yield from part.blocks(picks)

    def trigger_words(self, index: int, stored: Block) -> Block:
        if self._is_rescaled:
            return super().trigger_words(index, stored)
        return self.parts[0].trigger_words(index, stored)

    def markers(self) -> Events:
        return self._with_seams(lambda part: part.markers())

    def _recorded(self, recording: Recording) -> Events:
        """Triggers are read part by part, so that the jump at a seam is no code."""
        return self._with_seams(lambda part: part.events(recording))

    def _with_seams(self, read: Callable[[Signal], Events]) -> Events:
        events = Events()
        for part, start in zip(self.parts, self.starts, strict=True):
            own = read(part).shifted(start)
            events += replace(own, findings=[f.at(part.files[0]) for f in own.findings])
        gaps = [_gap(before, after) for before, after in pairwise(self.parts)]
        seams = [
            Event(start, 0.0, GAP, None, {"gap_duration": None if (gap or 0) < 0 else gap})
            for gap, start in zip(gaps, self.starts[1:], strict=True)
        ]
        return events + Events(seams, GAP_COLUMN if seams else {})


def _joinable(part: Content, first: Content) -> Signal:
    if not (isinstance(part, Signal) and isinstance(first, Signal)):
        cause = "Only EEG and iEEG recordings can be joined."
    elif part is not first and (difference := _difference(part.header, first.header)):
        cause = f"It cannot be joined to {_name(first)}: {difference}."
    elif part is not first and any((c.type or "").startswith("MEG") for c in part.header.channels):
        cause = "BIDS takes MEG only as the acquisition system's own files."
    else:
        return part
    fix = "Convert the parts as runs instead, with 'parts: runs'."
    raise BidsforgeError("parts.unjoinable", cause, fix, part.files[0])


def _difference(own: Header, first: Header) -> str | None:
    if own.sfreq != first.sfreq:
        return f"its rate is {own.sfreq:g} Hz, not {first.sfreq:g}"
    if odd := sorted(set(own.names) ^ set(first.names)):
        return f"only one of them has {listing(odd, 4)}"
    if own.names != first.names:
        return "its channels are in another order"
    for n, (ours, theirs) in enumerate(zip(own.channels, first.channels, strict=True)):
        if (ours.unit, own.rate(n)) != (theirs.unit, first.rate(n)):
            return f"{ours.name} has another unit or rate"
    if "epoched" in (own.recording_type, first.recording_type):
        return "one of them is cut into epochs"
    return None


def _storage(header: Header) -> tuple[object, ...]:
    return header.dtype, *((c.scale, c.offset, c.limits) for c in header.channels)


def _worst(same: Sequence[Channel]) -> Channel:
    """A channel that is bad in any part is bad in the whole."""
    return next((channel for channel in same if channel.status == "bad"), same[0])


def _name(part: Content) -> str:
    return part.files[0].name


def _gap(before: Signal, after: Signal) -> float | None:
    """Negative where the files were given one made-up start."""
    if not before.start or not after.start:
        return None
    return round((after.start - before.start).total_seconds() - before.header.duration, 3)
