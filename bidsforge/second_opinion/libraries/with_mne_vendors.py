"""Any vendor's file that MNE knows by its ending. Only what it would make up is switched off."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bidsforge.second_opinion.coverage import NO_READER, TOO_LARGE, Absent
from bidsforge.second_opinion.libraries.with_mne import from_raw
from bidsforge.second_opinion.reading import Marker, Numbers, Positions, Reading, Span

# MNE gives these endings to formats that few files with them are in.
_TOO_GENERAL = (".mat", ".txt", ".bin")
_FILLER, _SEAM = "BAD_ACQ_SKIP", "BAD_ACQ_GAP"
_BLACKROCK = r"\.ns[1-6]"
_LARGEST_TRIAL = 2**28


def open_vendor_file(path: Path) -> list[Reading]:
    reading, ending = from_raw(_open(path), path), path.suffix.lower()
    # It gives volts even where it calls a channel unitless, and reads on past a name's end.
    traces = [replace(t, name=t.name.partition("\0")[0], volts=1.0) for t in reading.traces]
    markers = [replace(m, duration=m.duration or None) for m in reading.markers]
    cutoffs = {kind: hertz for kind, hertz in reading.cutoffs.items() if hertz}
    if re.fullmatch(_BLACKROCK, ending):
        # It marks a pause one sample late, and states filters that are switched off.
        markers, cutoffs = [_earlier(marker, 1 / reading.sfreq) for marker in markers], {}
    reading = replace(
        reading,
        paths=[path],
        traces=traces,
        markers=[marker for marker in markers if marker.label != "BAD_EGI_PSG"],
        cutoffs=cutoffs,
        # Elsewhere, positions are a template's, and are not published.
        positions=reading.positions if ending == ".mff" else Positions(),
        slack=1.01 / reading.sfreq,
    )
    return [_without_filler(reading)]


def _earlier(marker: Marker, seconds: float) -> Marker:
    return Marker((marker.onset or 0) - seconds, (marker.duration or 0) + seconds, marker.label)


def _open(path: Path) -> Any:
    import mne

    ending = path.suffix.lower()
    if ending in (".con", ".sqd"):
        return mne.io.read_raw_kit(path, stim=None)
    if ending in (".mff", ".raw"):
        raw = mne.io.read_raw_egi(path)
        return raw.pick([n for n, kind in enumerate(raw.get_channel_types()) if kind != "stim"])
    if re.match(r"[a-z]{1,3},rf", path.name):
        config = path.with_name("config").absolute()
        return mne.io.read_raw_bti(
            path, config, None, rename_channels=False, ecg_ch=None, eog_ch=()
        )
    if re.fullmatch(_BLACKROCK, ending):
        return mne.io.read_raw_nsx(path)
    if ending == ".data":
        return mne.io.read_raw_nicolet(path, "eeg")
    if ending == ".cnt":
        # Left to choose, MNE hands Neuroscan's files to ANT's library, which crashes the process.
        with path.open("rb") as file:
            is_ant = file.read(4) in (b"RIFF", b"RF64")
        return mne.io.read_raw_ant(path) if is_ant else mne.io.read_raw_cnt(path)
    if ending in _TOO_GENERAL:
        raise Absent(NO_READER)
    try:
        raw = mne.io.read_raw(path)
    except ValueError as error:
        if str(error).startswith("Unsupported file type"):
            raise Absent(NO_READER) from None
        raise
    # It reads a CTF trial whole, and one trial can be the whole recording.
    if 4 * len(raw.ch_names) * raw.buffer_size_sec * raw.info["sfreq"] > _LARGEST_TRIAL:
        raise Absent(TOO_LARGE)
    return raw


def _without_filler(reading: Reading) -> Reading:
    """The zeros that MNE puts in a pause, and marks as such, become a seam."""
    rate = reading.sfreq
    pauses = sorted(
        (start := math.floor((m.onset or 0) * rate + 0.75), start + round((m.duration or 0) * rate))
        for m in reading.markers
        if m.label == _FILLER
    )
    if not pauses:
        return reading
    edges = [0, *(edge for pause in pauses for edge in pause), reading.n_samples]
    kept = list(zip(edges[::2], edges[1::2], strict=True))
    firsts = np.cumsum([0, *(stop - start for start, stop in kept)]).tolist()

    def read(picks: Sequence[int], spans: Sequence[Span]) -> Iterator[Numbers]:
        for start, stop in spans:
            parts = [
                (at + max(start, first) - first, at + min(stop, end) - first)
                for (at, _), first, end in zip(kept, firsts, firsts[1:], strict=False)
                if first < stop and start < end
            ]
            yield np.concatenate(list(reading.read(picks, parts)), axis=1)

    def moved(marker: Marker) -> Marker:
        """One inside a pause keeps its time on the clock."""
        sample = (marker.onset or 0) * rate + 0.25
        if any(start <= sample < stop for start, stop in pauses):
            return marker
        passed = sum(stop - start for start, stop in pauses if stop <= sample)
        return replace(marker, onset=(marker.onset or 0) - passed / rate)

    markers = [moved(marker) for marker in reading.markers if marker.label != _FILLER]
    markers += [Marker(first / rate, 0.0, _SEAM) for first in firsts[1:-1]]
    traces = [replace(trace, n_samples=firsts[-1]) for trace in reading.traces]
    return replace(reading, traces=traces, read=read, markers=markers)
