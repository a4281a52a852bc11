"""EDF and BDF. MNE resamples slow channels, so it is asked once for each rate."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bidsforge.second_opinion.libraries.edf_fields import SCALED_UNITS, EdfChannel, EdfFields
from bidsforge.second_opinion.libraries.with_mne import TYPES, from_raw
from bidsforge.second_opinion.reading import Numbers, Reading, Span, Trace

# BioSemi's upper byte reports on the amplifier, and MNE leaves one of its bits in.
_TRIGGER_WORD = 2**16


def open_edf(path: Path) -> list[Reading]:
    fields = EdfFields.read(path)
    channels = fields.channels
    whole = _raw(fields)
    by_rate: dict[int, list[int]] = {}
    for index, channel in enumerate(channels):
        by_rate.setdefault(channel.samples, []).append(index)
    parts: dict[int, tuple[Reading, int]] = {}
    for group in by_rate.values():
        names = [whole.ch_names[index] for index in group]
        raw = whole if len(by_rate) == 1 else _raw(fields, names)
        part = from_raw(raw, path, edf_factors(fields, group))
        parts |= {index: (part, row) for row, index in enumerate(group)}

    def read(picks: Sequence[int], spans: Sequence[Span]) -> Iterator[Numbers]:
        status = [row for row, pick in enumerate(picks) if _is_status(fields, channels[pick])]
        for block in parts[picks[0]][0].read([parts[pick][1] for pick in picks], spans):
            block[status] = np.mod(block[status], _TRIGGER_WORD)
            yield block

    traces = [_named(part.traces[row], channels[n]) for n, (part, row) in sorted(parts.items())]
    return [replace(from_raw(whole, path), traces=traces, read=read)]


def edf_factors(fields: EdfFields, picks: Iterable[int]) -> list[float]:
    channels = map(fields.channels.__getitem__, picks)
    return [1.0 if _is_status(fields, c) else SCALED_UNITS.get(c.unit, 1.0) for c in channels]


def _raw(fields: EdfFields, include: Sequence[str] | None = None) -> Any:
    import mne

    # MNE truncates the values of what it takes for a trigger channel, and leaves a BDF's unscaled.
    status = [channel.label for channel in fields.channels if _is_status(fields, channel)]
    function = mne.io.read_raw_bdf if fields.is_bdf else mne.io.read_raw_edf
    options = {"stim_channel": status or None, "infer_types": True, "include": include}
    try:
        return function(fields.path, exclude_after_unique=True, verbose="error", **options)
    except Exception as error:
        if not isinstance(error.__cause__, UnicodeDecodeError):
            raise
    return function(
        fields.path, exclude_after_unique=True, encoding="latin1", verbose="error", **options
    )


def _is_status(fields: EdfFields, channel: EdfChannel) -> bool:
    return fields.is_bdf and channel.label.lower() == "status"


def _named(trace: Trace, channel: EdfChannel) -> Trace:
    """MNE takes the type off a label, and by default has these two for trigger channels."""
    is_trigger = re.fullmatch("status|trigger", channel.label, re.IGNORECASE)
    return replace(trace, name=channel.label, types=TYPES["stim"] if is_trigger else trace.types)
