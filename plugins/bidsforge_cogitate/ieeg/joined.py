"""A patient's runs as one recording, as the consortium's own BIDS release has them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import bidsforge as bf


@dataclass(frozen=True)
class JoinedSource:
    """``sfreq`` replaces the rate in each file's header."""

    paths: tuple[Path, ...]
    sfreq: float | None

    def open(self) -> JoinedSignal:
        parts = [open_signal(path) for path in self.paths]
        true = self.sfreq
        return JoinedSignal(
            [bf.Retimed(p, true) if true and true != p.header.sfreq else p for p in parts]
        )


def open_signal(path: Path) -> bf.Signal:
    content = bf.open_file(path)
    assert isinstance(content, bf.Signal)
    return content


class JoinedSignal(bf.Signal):
    def __init__(self, parts: Sequence[bf.Signal]) -> None:
        self.parts = parts
        self.start = parts[0].start
        self.files = [path for part in parts for path in part.files]
        self.identifiers = frozenset().union(*(part.identifiers for part in parts))
        #: Where each part begins, in seconds.
        self.starts = [0.0, *accumulate(part.header.duration for part in parts[:-1])]
        for part in parts:
            if _layout(part.header) != _layout(parts[0].header):
                raise bf.BidsforgeError(
                    "ieeg.unjoinable",
                    f"Its channels or their rates are not those of {parts[0].files[0].name}.",
                    "Convert this patient without join_runs.",
                    part.files[0],
                )
        # Exporters may scale each file to its own range; stored numbers then do not carry over.
        self._is_rescaled = any(p.header.channels != parts[0].header.channels for p in parts)

    def read_header(self) -> bf.Header:
        headers = [part.header for part in self.parts]
        first = headers[0]
        if self._is_rescaled:
            channels = [replace(c, scale=1.0, offset=0.0, limits=None) for c in first.channels]
            first = replace(first, channels=channels, dtype="float32")
        return replace(
            first,
            n_samples=sum(header.n_samples for header in headers),
            recording_type="discontinuous" if len(headers) > 1 else first.recording_type,
            shortfall=next((header.shortfall for header in headers if header.shortfall), None),
            findings=[f.at(part.files[0]) for part in self.parts for f in part.header.findings],
        )

    def blocks(self, picks: Sequence[int]) -> Iterator[NDArray[Any]]:
        for part in self.parts:
            if self._is_rescaled:
                yield from (block.astype(np.float32) for block in part.physical_blocks(picks))
            else:
                yield from part.blocks(picks)

    def markers(self) -> bf.Events:
        events = bf.Events()
        for part, start in zip(self.parts, self.starts, strict=True):
            events += shifted(part.markers(), start)
        seams = [
            bf.Event(start, 0.0, bf.GAP, None, {"gap_duration": _gap(before, after)})
            for before, after, start in zip(
                self.parts, self.parts[1:], self.starts[1:], strict=False
            )
        ]
        return events + bf.Events(seams, bf.GAP_COLUMN if seams else {})


def shifted(events: bf.Events, seconds: float) -> bf.Events:
    rows = [row if row.onset is None else replace(row, onset=row.onset + seconds) for row in events]
    return replace(events, rows=rows)


def _layout(header: bf.Header) -> list[tuple[str, str | None, float]]:
    return [(c.name, c.unit, header.rate(n)) for n, c in enumerate(header.channels)]


def _gap(before: bf.Signal, after: bf.Signal) -> float | None:
    """Unknown where the files were given one made-up start."""
    if not before.start or not after.start:
        return None
    gap = (after.start - before.start).total_seconds() - before.header.duration
    return round(gap, 3) if gap >= 0 else None
