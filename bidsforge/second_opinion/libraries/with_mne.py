"""Whatever MNE opens as a ``Raw``."""

from __future__ import annotations

import io
import logging
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bidsforge.second_opinion.reading import Marker, Numbers, Positions, Reading, Span, Trace

_VOLT = 107
_SENSORS = ("MEGMAG", "MEGGRADAXIAL", "MEGOTHER")
_AUXILIARY = (
    *("MISC", "OTHER", "TRIG", "EOG", "HEOG", "VEOG", "ECG", "EMG", "RESP", "GSR", "TEMP", "PPG"),
    *("AUDIO", "PD", "EYEGAZE", "PUPIL", "SYSCLOCK", "ADC", "DAC", "HLU", "FITERR", "REF"),
)
#: The BIDS types that fit each of MNE's, the nearest first. Its other types are auxiliary.
TYPES = {
    **{kind: (kind.upper(),) for kind in ("ecg", "emg", "seeg", "ecog", "dbs", "resp", "gsr")},
    **{"eeg": ("EEG", "REF"), "eog": ("EOG", "HEOG", "VEOG"), "stim": ("TRIG",)},
    **{"temperature": ("TEMP",), "eyegaze": ("EYEGAZE",), "pupil": ("PUPIL",)},
    **{"mag": _SENSORS, "grad": ("MEGGRADPLANAR",), "csd": ("EEG", "MISC")},
    "ref_meg": ("MEGREFMAG", "MEGREFGRADAXIAL", "MEGREFGRADPLANAR"),
}
_ELECTRODES = ("eeg", "seeg", "ecog", "dbs", "eog", "ecg", "emg")
_HEAD_FRAME = 4


@contextmanager
def quietly() -> Iterator[None]:
    """The libraries' own remarks repeat header text, and Python callers get no output."""
    before = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings(), redirect_stdout(io.StringIO()):
            warnings.simplefilter("ignore")
            yield
    finally:
        logging.disable(before)


def from_raw(raw: Any, path: Path, factors: Sequence[float] | None = None) -> Reading:
    """``factors`` are what MNE multiplies each channel by, to get from the file's unit to SI."""
    info, kinds = raw.info, raw.get_channel_types()
    scale = np.ones(len(kinds)) if factors is None else np.array(factors, float)
    traces = [
        Trace(
            channel["ch_name"],
            float(info["sfreq"]),
            int(raw.n_times),
            float(factor) if channel["unit"] == _VOLT else None,
            () if "nirs" in kind or kind in ("hbo", "hbr") else TYPES.get(kind, _AUXILIARY),
        )
        for channel, kind, factor in zip(info["chs"], kinds, scale, strict=True)
    ]

    def read(picks: Sequence[int], spans: Sequence[Span]) -> Iterator[Numbers]:
        rows = list(picks)
        return (raw.get_data(rows, start, stop) / scale[rows, None] for start, stop in spans)

    notes = raw.annotations
    markers = [
        Marker(float(onset - raw.first_time), float(np.nan_to_num(duration)), str(label))
        for onset, duration, label in zip(
            notes.onset, notes.duration, notes.description, strict=True
        )
    ]
    # MNE states 0 and half the rate for a filter that it did not find.
    high, low = float(info["highpass"]), float(info["lowpass"])
    return Reading(
        "MNE",
        [path, *(Path(part).resolve() for part in raw.filenames[1:])],
        traces,
        read,
        markers,
        {"high-pass": [high] * (high > 0), "low-pass": [low] * (low != info["sfreq"] / 2)},
        _positions(info, kinds),
    )


def _positions(info: Any, kinds: Sequence[str]) -> Positions:
    placed = [
        channel
        for channel, kind in zip(info["chs"], kinds, strict=True)
        if kind in _ELECTRODES and np.isfinite(at := channel["loc"][:3]).all() and at.any()
    ]
    points = {channel["ch_name"]: channel["loc"][:3].tolist() for channel in placed}
    return Positions(points, all(channel["coord_frame"] == _HEAD_FRAME for channel in placed), 1.0)


def opener(
    function: str, factor: str = "", *, has_size: bool = True, **options: Any
) -> Callable[[Path], list[Reading]]:
    """Open with ``mne.io.<function>``, which keeps each channel's SI factor under ``factor``.

    Unless the format ``has_size``, MNE guesses the size of the head that its positions lie on.
    """

    def open_with_mne(path: Path) -> list[Reading]:
        import mne

        raw = getattr(mne.io, function)(path, verbose="error", **options)
        reading = from_raw(raw, path, factors_of(raw, factor))
        metres = reading.positions.metres if has_size else None
        return [replace(reading, positions=replace(reading.positions, metres=metres))]

    return open_with_mne


def factors_of(raw: Any, key: str) -> list[float]:
    return [float(channel[key]) if key else 1.0 for channel in raw.info["chs"]]


def open_snirf(path: Path) -> list[Reading]:
    import mne

    raw = mne.io.read_raw_snirf(path, verbose="error")
    optodes = {
        name: channel["loc"][first : first + 3].tolist()
        for channel in raw.info["chs"]
        for name, first in zip(channel["ch_name"].split()[0].split("_"), (3, 6), strict=True)
    }
    reading = from_raw(raw, path, factors_of(raw, "cal"))
    traces = [replace(trace, volts=None) for trace in reading.traces]
    return [replace(reading, traces=traces, cutoffs={}, positions=Positions(optodes, True, 1.0))]


def open_eyelink(path: Path) -> list[Reading]:
    """Gaze and pupil size, with the tracker's own fixations, saccades and blinks."""
    import mne

    movements = ["fixations", "saccades", "blinks"]
    raw = mne.io.read_raw_eyelink(path, create_annotations=movements, verbose="error")
    columns = {"xpos": "x_coordinate", "ypos": "y_coordinate", "pupil": "pupil_size"}
    names = {f"{a}_{eye}": f"{eye} {b}" for eye in ("left", "right") for a, b in columns.items()}
    raw.pick([name for name in raw.ch_names if name in names])
    reading = from_raw(raw, path)
    traces = [Trace(names[t.name], t.sfreq, t.n_samples) for t in reading.traces]
    markers = [
        Marker(marker.onset, None, marker.label.removeprefix("BAD_"))
        for marker in reading.markers
        if marker.label != "BAD_ACQ_SKIP"
    ]
    return [Reading("MNE", [path], traces, reading.read, markers)]
