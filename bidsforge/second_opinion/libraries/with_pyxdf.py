"""XDF. pyxdf holds whole streams, so it is handed back only the samples that are wanted."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from bidsforge.second_opinion.libraries.with_mne import TYPES
from bidsforge.second_opinion.reading import Marker, Numbers, Reading, Span, Trace

_VOLTS = {
    **dict.fromkeys(("microvolts", "microvolt", "uV", "µV", "μV", "-6"), 1e-6),
    **dict.fromkeys(("millivolts", "millivolt", "mV", "-3"), 1e-3),
    **dict.fromkeys(("volts", "volt", "V"), 1.0),
}


def open_xdf(path: Path) -> list[Reading]:
    """A reading of each sampled stream, with the markers of every marker stream."""
    stat = path.stat()
    streams = _outline(path, (stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns))
    markers = [marker for stream in streams if _is_markers(stream) for marker in _markers(stream)]
    return [
        Reading(
            "pyxdf",
            [path],
            _traces(stream),
            partial(_read, path, stream),
            markers,
            stamps=_stamps(stream),
        )
        for stream in streams
        if _rate(stream) and not _is_text(stream) and len(stream["time_stamps"]) > 1
    ]


@lru_cache(maxsize=1)
def _outline(path: Path, version: object) -> list[Any]:
    """Every stream with its stamps, and the values of marker streams alone."""
    import pyxdf

    def thin(values: Any, stamps: Any, stream: Any, number: int) -> tuple[Any, Any, Any]:
        return values if _is_markers(stream) else np.empty((len(stamps), 0)), stamps, stream

    return list(pyxdf.load_xdf(path, on_chunk=thin, dejitter_timestamps=False)[0])


def _read(
    path: Path, stream: Any, picks: Sequence[int], spans: Sequence[Span]
) -> Iterator[Numbers]:
    import pyxdf

    blocks = [np.full((len(picks), stop - start), np.nan) for start, stop in spans]
    position = 0

    def keep(values: Any, stamps: Any, header: Any, number: int) -> tuple[Any, Any, Any]:
        nonlocal position
        first, position = position, position + len(stamps)
        for block, (start, stop) in zip(blocks, spans, strict=True):
            if (low := max(start, first)) < (high := min(stop, position)):
                block[:, low - start : high - start] = values[low - first : high - first, picks].T
        return values[:0].copy(), stamps[:0].copy(), header

    wanted = stream["info"]["stream_id"]
    pyxdf.load_xdf(path, wanted, on_chunk=keep, synchronize_clocks=False, dejitter_timestamps=False)
    channels = _channels(stream)
    scale = np.array([[_number(channels[pick], "scaling_factor", 1.0)] for pick in picks])
    return (block * scale for block in blocks)


def _find(node: Any, place: str) -> list[Any]:
    """pyxdf gives XML as dictionaries of lists."""
    nodes = [node]
    for tag in place.split("/"):
        nodes = [child for one in nodes if isinstance(one, dict) for child in one.get(tag) or ()]
    return nodes


def _text(node: Any, place: str) -> str:
    return next((text.strip() for text in _find(node, place) if isinstance(text, str)), "")


def _number(node: Any, place: str, absent: float) -> float:
    with suppress(ValueError):
        return number if np.isfinite(number := float(_text(node, place))) and number else absent
    return absent


def _rate(stream: Any) -> float:
    return _number(stream["info"], "nominal_srate", 0.0)


def _is_text(stream: Any) -> bool:
    return _text(stream["info"], "channel_format") == "string"


def _is_markers(stream: Any) -> bool:
    return (
        _is_text(stream) or not _rate(stream) or "marker" in _text(stream["info"], "type").lower()
    )


def _stamps(stream: Any) -> Numbers:
    """pyxdf leaves the lag that a stream declares to its caller."""
    lag = _number(stream["info"], "desc/synchronization/offset_mean", 0.0)
    return np.asarray(stream["time_stamps"], np.float64) - lag


def _channels(stream: Any) -> list[Any]:
    count = int(_text(stream["info"], "channel_count"))
    described = _find(stream["info"], "desc/channels/channel")
    return described if len(described) == count else [{}] * count


def _traces(stream: Any) -> list[Trace]:
    """Streamers call every channel EEG, so only another type counts as stated."""
    return [
        Trace(
            _text(channel, "label") or _text(channel, "name"),
            _rate(stream),
            len(stream["time_stamps"]),
            _VOLTS.get(_text(channel, "unit")),
            () if (kind := _text(channel, "type").lower()) == "eeg" else TYPES.get(kind, ()),
        )
        for channel in _channels(stream)
    ]


def _markers(stream: Any) -> Iterator[Marker]:
    """A stream that has a rate repeats its last value, or an empty one, between markers."""
    is_sampled, last = bool(_rate(stream)), None
    for stamp, values in zip(_stamps(stream).tolist(), stream["time_series"], strict=True):
        label = str(values[0]) if len(values) else ""
        rests = label.strip() in ("", "0", "0.0") or (label == last and not _is_text(stream))
        if not (is_sampled and rests):
            yield Marker(stamp, 0.0, label, stream["info"]["stream_id"])
        last = label
