"""What our readers, or a plugin's, make of a source, in the terms of the second opinion."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from bidsforge.events.alignment.sample_grid import SKIP
from bidsforge.modalities.content import Content
from bidsforge.modalities.ephys.channel_facts import volts_per
from bidsforge.modalities.ephys.recorded_events import GAP
from bidsforge.modalities.ephys.signal import Signal
from bidsforge.modalities.gaze.gaze import Gaze
from bidsforge.modalities.nirs.header import METRES
from bidsforge.modalities.nirs.nirs import Nirs
from bidsforge.modalities.physio import Physio
from bidsforge.model import Event
from bidsforge.second_opinion.reading import (
    Marker,
    Numbers,
    Positions,
    Read,
    Reading,
    Span,
    Trace,
    cut,
)

Sampled = Signal | Nirs | Physio | Gaze
_MOVEMENTS = ("fixation", "saccade", "blink")
_GAZE_COLUMNS = ("x_coordinate", "y_coordinate", "pupil_size")


def our_reading(content: Sampled) -> Reading:
    """Channels and samples. What else is compared depends on what was published."""
    if isinstance(content, Signal):
        return _of_signal(content)
    if isinstance(content, Nirs):
        return _of_nirs(content)
    return _of_physio(content) if isinstance(content, Physio) else _of_gaze(content)


def _reading(content: Content, traces: Sequence[Trace], read: Read) -> Reading:
    return Reading("bidsforge", content.files, traces, read)


def _of_signal(signal: Signal) -> Reading:
    header = signal.header
    is_stepped = np.dtype(header.dtype).kind in "iu"
    traces = [
        Trace(
            channel.name,
            header.rate(n),
            round(header.duration * header.rate(n)),
            volts_per(channel.unit),
            (channel.type,) if channel.type else (),
            abs(channel.scale) * is_stepped,
        )
        for n, channel in enumerate(header.channels)
    ]
    return _reading(signal, traces, lambda picks, spans: cut(signal.physical_blocks(picks), spans))


def _by_rows(content: Nirs | Physio) -> Read:
    return lambda picks, spans: cut((rows[:, list(picks)].T for rows in content.blocks()), spans)


def _of_nirs(nirs: Nirs) -> Reading:
    header, probe = nirs.header, nirs.header.probe
    traces = [Trace(name, header.sfreq, header.n_samples) for name in header.names]
    optodes = {
        f"{letter}{number}": [*position, 0.0][:3]
        for letter, points in (("S", probe.sources), ("D", probe.detectors))
        for number, position in enumerate(points.values(), 1)
    }
    positions = Positions(optodes, True, METRES.get(probe.units))
    return replace(_reading(nirs, traces, _by_rows(nirs)), positions=positions)


def _of_physio(physio: Physio) -> Reading:
    header, n_samples = physio.header, sum(map(len, physio.blocks()))
    traces = [
        Trace(name, header.sfreq, n_samples, volts_per(column.get("Units")))
        for name, column in header.columns.items()
    ]
    return _reading(physio, traces, _by_rows(physio))


def _of_gaze(gaze: Gaze) -> Reading:
    """Held whole, as the other reader holds it."""
    log = gaze.log
    origin = min(grid.first for grid in gaze.grids.values())
    columns = {name: n for n, name in enumerate(log.columns, 1) if name in _GAZE_COLUMNS}
    eyes = {eye: np.concatenate([b for _, b in gaze.blocks([eye])]) for eye in gaze.grids}
    places = {eye: _rising((e[:, 0] - origin) * log.tick * log.sfreq) for eye, e in eyes.items()}
    samples = np.full((len(eyes), len(columns), max(p[-1] for p in places.values()) + 1), np.nan)
    for rows, (eye, values) in zip(samples, eyes.items(), strict=True):
        rows[:, places[eye]] = values[:, list(columns.values())].T
    stacked = np.concatenate(samples)
    traces = [Trace(f"{e} {name}", log.sfreq, stacked.shape[1]) for e in eyes for name in columns]
    markers = [
        Marker((event.timestamp - origin) * log.tick, event.duration, event.kind)
        for event in log.events
        if event.kind in _MOVEMENTS
    ]
    reading = _reading(gaze, traces, lambda picks, spans: cut([stacked[list(picks)]], spans))
    return replace(reading, markers=markers, slack=1.01 / log.sfreq)


def _rising(places: Numbers) -> Numbers:
    """Whole numbers without repeats: a fast tracker gives two samples one stamp."""
    count = np.arange(len(places))
    return np.asarray(np.maximum.accumulate(np.rint(places).astype(int) - count) + count)


def as_markers(events: Iterable[Event]) -> Iterator[Marker]:
    """Where a file keeps a clock that runs on through its gaps, other readers go by that."""
    passed = 0.0
    for event in sorted(events, key=lambda e: (e.onset or 0, e.trial_type != GAP)):
        onset, clock = event.onset, event.factors.get("clock_time")
        if isinstance(clock, float):
            gap = event.factors.get("gap_duration") if event.trial_type == GAP else None
            passed += gap if isinstance(gap, float) else 0.0
            onset = clock if onset is None else onset + passed
        label = event.value if event.trial_type is None else event.trial_type
        yield Marker(onset, event.duration, "" if label is None else str(label))


def filled_gaps(content: Sampled, reading: Reading, n_stored: int) -> list[Span]:
    """Where missing values were put in, because the source stored nothing."""
    if reading.n_samples <= n_stored:
        return []
    if isinstance(content, Signal):
        skips = (e for e in content.markers() if e.trial_type == SKIP)
        times = sorted((e.onset or 0, (e.onset or 0) + (e.duration or 0)) for e in skips)
        return [(round(start * reading.sfreq), round(end * reading.sfreq)) for start, end in times]
    if isinstance(content, Gaze):
        return []
    missing = np.concatenate([np.isnan(rows).all(axis=1) for rows in content.blocks()])
    edges = np.flatnonzero(np.diff(missing, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
