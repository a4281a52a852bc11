"""The signals in a raw folder's XDF files."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

import numpy as np

import bidsforge as bf
from bidsforge_tomcat import facts
from bidsforge_tomcat.release import Array, Chunk, Span, require_unix_time

#: The kind of each type of stream that is converted. Voices, faces and screens never are.
KINDS = {"eeg": "eeg", "nirs": "fnirs", "gaze": "gaze"}
_TIMES_IN_CHUNK = 25_000


def stream_in(path: Path, number: int) -> bf.XdfStream:
    return next(stream for stream in bf.read_xdf(path).streams if stream.id == number)


@dataclass(frozen=True)
class XdfFeed:
    """``channels`` gives each column's place in the stream."""

    path: Path
    stream: int
    rows: range
    channels: Mapping[str, int]
    first: float = field(metadata=bf.PRIVATE)

    @property
    def columns(self) -> Sequence[str]:
        return list(self.channels)

    def chunks(self, columns: Sequence[str]) -> Iterator[Chunk]:
        stream = stream_in(self.path, self.stream)
        times = _smooth_times(stream)[self.rows.start : self.rows.stop]
        if not columns:
            parts = np.split(times, range(_TIMES_IN_CHUNK, len(times), _TIMES_IN_CHUNK))
            yield from ((part, np.empty((len(part), 0))) for part in parts)
            return
        picks = [self.channels[column] for column in columns]
        for block in stream.blocks(self.rows.start, self.rows.stop):
            yield times[: len(block)], block[:, picks].astype(np.float64)
            times = times[len(block) :]


def during(stream: bf.XdfStream, span: Span, *, is_swapped: bool) -> XdfFeed | None:
    kind, times = KINDS[stream.type.lower()], _smooth_times(stream)
    require_unix_time(times[0], f"stream '{stream.name}'")
    wider = span.around(facts.NOMINAL_RATES[kind])
    first, after = np.searchsorted(times, [wider.start, wider.stop]).tolist()
    if after - first < 2 or times[first] >= span.stop:
        return None
    channels = _channels(stream, facts.COLUMNS[kind])
    if is_swapped and set(facts.AUX) <= set(channels):
        channels["aux_ekg"], channels["aux_gsr"] = channels["aux_gsr"], channels["aux_ekg"]
    return XdfFeed(stream.path, stream.id, range(first, after), channels, float(times[first]))


@lru_cache(maxsize=9)
def _smooth_times(stream: bf.XdfStream) -> Array:
    """Without jitter, like the database's; but gaps of any length stay."""
    if not stream.is_regular:
        return stream.times
    grid, parts = stream.grid, []
    for run in grid.runs:
        even = grid.start + (run.position + np.arange(run.count)) / grid.sfreq
        late = stream.times[run.first : run.first + run.count] - even
        parts.append(even + (late.mean() if grid.is_steady else np.interp(even, *grid.wander.T)))
    return np.concatenate(parts)


def _channels(stream: bf.XdfStream, known: Collection[str]) -> dict[str, int]:
    names = [_column(channel) for channel in stream.channels]
    channels = {name: place for place, name in enumerate(names) if name in known}
    # The first channel of an fNIRS stream counts its frames.
    expected = len(names) - (stream.type.lower() == "nirs")
    if len(channels) < expected:
        strange = [n for p, n in enumerate(names) if channels.get(n) != p][len(names) - expected :]
        raise bf.BidsforgeError(
            "tomcat.channels",
            f"Stream '{stream.name}' has channels that are not the study's, or are repeated: "
            f"{bf.listing(name or 'one without a name' for name in strange)}.",
            "Convert this file with the generic plugin.",
            stream.path,
        )
    return channels


def _column(channel: Mapping[str, str]) -> str:
    """The database's name for a channel."""
    measure = re.search(r"(raw|hbo|hbr)$", channel.get("type", "").lower())
    if not measure:
        return channel.get("label", "").lower()
    wavelength = channel.get("wavelength", "").partition(".")[0] if measure[1] == "raw" else ""
    return f"{channel.get('custom_name', '').lower().replace('-', '_')}_{measure[1]}{wavelength}"


def station_of(stream: bf.XdfStream, amplifiers: Mapping[str, str]) -> str | None:
    """In a file of all stations. An EEG stream shows only its amplifier's serial number."""
    if stream.type.lower() == "eeg":
        serial = re.search(r"\d{6,}", stream.name)
        return amplifiers.get(serial[0]) if serial else None
    named = stream.hostname if stream.type.lower() == "gaze" else stream.name
    station = re.split(r"[^a-z]", named.lower())[0]
    return station if station in facts.STATIONS else None
