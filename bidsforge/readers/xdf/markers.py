"""Marker streams as events."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from bidsforge.events.alignment.sample_grid import SampleGrid
from bidsforge.findings import Finding, listing
from bidsforge.modalities.ephys.recorded_events import recorded_code
from bidsforge.model import Cell, Event, Events
from bidsforge.readers.xdf.streams import XdfStream

_STREAM_COLUMN = {"stream": {"Description": "The XDF stream that this marker came from."}}
_NOTHING = frozenset({"", "0", "0.0", "nan"})

Marker = tuple[float, tuple[str, ...]]


def is_markers(stream: XdfStream) -> bool:
    return stream.is_text or "marker" in stream.type.lower()


def marker_events(streams: Sequence[XdfStream], grid: SampleGrid) -> Events:
    """The markers of ``streams``, in seconds from the first sample of ``grid``."""
    streams = [stream for stream in streams if stream.n_samples and stream.channels]
    events = Events(sidecar=_STREAM_COLUMN if len(streams) > 1 else {})
    for stream in streams:
        source = {"stream": stream.name} if len(streams) > 1 else {}
        columns = [f"marker_{number}" for number in range(2, len(stream.channels) + 1)]
        markers, notes = _markers(stream)
        onsets = grid.onsets(np.array([time for time, _ in markers])).tolist()
        rows = []
        for onset, (_, (text, *more)) in zip(onsets, markers, strict=True):
            factors: dict[str, Cell] = {**source, **dict(zip(columns, more, strict=True))}
            rows.append(Event(onset, 0.0, text, recorded_code(text), factors))
        labels = zip(
            columns, (channel.get("label") for channel in stream.channels[1:]), strict=True
        )
        named = {
            c: {"Description": f"The marker's channel {label}."} for c, label in labels if label
        }
        events += Events(rows, named, findings=[*notes, *stream.clock_findings()])
    return events


def _markers(stream: XdfStream) -> tuple[list[Marker], list[Finding]]:
    if not _is_sampled(stream):
        return [(time, tuple(texts)) for time, texts in stream.texts()], []
    runs, lengths = [], Counter[tuple[str, ...]]()
    for time, texts, length in _runs(stream):
        runs.append((time, texts))
        lengths[texts] += length
    rests = {texts for texts in lengths if _NOTHING.issuperset(map(str.strip, texts))}
    usual, count = lengths.most_common(1)[0]
    # As on a trigger channel, a value that fills the time between brief codes is none itself.
    if usual == runs[0][1] and count > 0.75 * stream.n_samples:
        rests.add(usual)
    message = f"Stream '{stream.name}' is sampled, so a marker is where its value changes."
    idle = listing(sorted(f"'{' '.join(texts)}'" for texts in rests))
    note = Finding.info(
        "xdf.sampled-markers", message + f" {idle} is none." * bool(rests), "Nothing to do."
    )
    return [(time, texts) for time, texts in runs if texts not in rests], [note]


def _is_sampled(stream: XdfStream) -> bool:
    """Many senders state a rate and send only when something happens, so the stamps decide."""
    if not stream.nominal_rate or stream.n_samples < 10:
        return False
    expected = (stream.times[-1] - stream.times[0]) * stream.nominal_rate
    return bool(
        stream.nominal_rate >= 10 and 0.8 * expected < stream.n_samples < 1.25 * expected + 1
    )


def _runs(stream: XdfStream) -> Iterator[tuple[float, tuple[str, ...], int]]:
    for texts, samples in groupby(stream.texts(), key=lambda sample: tuple(sample[1])):
        times = [time for time, _ in samples]
        yield times[0], texts, len(times)
