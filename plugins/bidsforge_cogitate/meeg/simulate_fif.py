"""Simulated TRIUX files: a few of its channels, and STI101 with the faults of the real ones."""

from __future__ import annotations

import struct
from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidsforge import testing

SFREQ = 500.0
_SENSORS = {
    "MEG0111": "mag",
    "MEG0112": "grad",
    "MEG0113": "grad",
    "EEG001": "eeg",
    "EEG002": "eeg",
}
_PERIPHERAL = {
    "A": {"EOG002": "eog", "ECG003": "ecg", "EOG004": "eog"},
    "B": {"BIO002": "bio", "BIO003": "bio"},
}
# The size of one stored step.
_STEPS = {"mag": 1e-14, "grad": 1e-13, "stim": 1.0}
_PLANTED_SECONDS = int((testing.PLANTED_START - datetime(1970, 1, 1)).total_seconds())
_LANDMARKS = {"nasion": (0, 0.1, 0), "lpa": (-0.075, 0, 0), "rpa": (0.075, 0, 0)}


def sti101(codes: Sequence[tuple[float, int]], seconds: float, frame: float) -> NDArray[np.int64]:
    """Each code for a frame. The high byte is set around key presses, and in every ninth code the
    low lines rise a sample late, so that 127 reads 112 at first."""
    word = np.zeros(round(seconds * SFREQ), np.int64)
    for number, (time, code) in enumerate(codes):
        start = round(time * SFREQ)
        word[start : round((time + frame) * SFREQ)] |= code
        if number % 9 == 4 and code & 0xF0:
            word[start] &= ~0x0F
        if code == 255:
            word[start - 5 : start + round(0.3 * SFREQ)] |= 0x1700
    return word


def write_recording(
    path: Path,
    rng: np.random.Generator,
    site: str,
    triggers: NDArray[np.int64],
    start: datetime = testing.PLANTED_START,
    **save: Any,
) -> Path:
    import mne

    kinds = {**_SENSORS, **_PERIPHERAL[site], "STI101": "stim"}
    info = mne.create_info(list(kinds), SFREQ, list(kinds.values()))
    steps = np.array([[_STEPS.get(kind, 1e-7)] for kind in kinds.values()])
    for channel, (step,) in zip(info["chs"], steps, strict=True):
        channel["cal"] = step
    noise = np.rint(testing.background(rng, len(kinds) - 1, len(triggers), SFREQ, 150))
    data = np.vstack([noise, triggers]) * steps
    raw = mne.io.RawArray(data, info, first_samp=round(19 * SFREQ), verbose="error")
    electrodes = {"EEG001": (0.0, 0.06, 0.08), "EEG002": (0.0, -0.06, 0.08)}
    raw.set_montage(mne.channels.make_dig_montage(electrodes, **_LANDMARKS, coord_frame="head"))
    return testing.write_fif(path, raw, start=start, fmt="short", **save)


def write_maxwell_files(stem: Path, sensors: Mapping[str, Sequence[float]] | None = None) -> None:
    """The calibration and crosstalk of an ideal system. A sensor has a position and three axes."""
    upright = (0, 0, 0.1, *np.eye(3).ravel())
    sensors = sensors or {name: upright for name in _SENSORS if name.startswith("MEG")}
    # A magnetometer's name ends in 1, and its last number is a gain; a gradiometer's, an imbalance.
    lines = [
        f"{name[3:]} {' '.join(f'{x:.6f}' for x in place)} {int(name.endswith('1'))}\n"
        for name, place in sensors.items()
    ]
    stem.parent.mkdir(parents=True, exist_ok=True)
    stem.with_name(f"{stem.name}_acq-calibration_meg.dat").write_bytes("".join(lines).encode())
    _write_tags(stem.with_name(f"{stem.name}_acq-crosstalk_meg.fif"), _crosstalk(list(sensors)))


def _crosstalk(names: Sequence[str]) -> list[tuple[int, int, bytes]]:
    count = len(names)
    indexes = [*range(count), *range(count + 1), count, count, count, 2]
    identity = struct.pack(f">{count}f{len(indexes)}i", *[1.0] * count, *indexes)
    correction, decoupler = struct.pack(">i", 500), struct.pack(">i", 501)
    return [
        (104, 3, correction),
        (206, 10, b"cross-talk compensation matrix"),
        (113, 10, b"simulated"),
        (204, 3, struct.pack(">2i", _PLANTED_SECONDS, 0)),
        (104, 3, decoupler),
        (3417, 10, ":".join(names).encode()),
        (800, 0x40100004, identity),  # A sparse matrix, by columns.
        (105, 3, decoupler),
        (105, 3, correction),
    ]


def write_trans(stem: Path) -> None:
    """From the head to the MRI, whose origin lies 3 cm higher; then the inverse."""
    same = np.eye(3).ravel()
    transform = struct.pack(">2i24f", 4, 5, *same, 0, 0, -0.03, *same, 0, 0, 0.03)
    _write_tags(stem.with_name(f"{stem.name}_trans.fif"), [(222, 35, transform)])


def _write_tags(path: Path, tags: Sequence[tuple[int, int, bytes]]) -> None:
    """Each tag's kind, type and data, after a dated file id and before the closing tag."""
    file_id = struct.pack(">5i", 65540, 0, 0, _PLANTED_SECONDS, 0)
    tags = [(100, 31, file_id), (101, 3, struct.pack(">i", -1)), *tags]
    body = (struct.pack(">4i", kind, form, len(data), 0) + data for kind, form, data in tags)
    path.write_bytes(b"".join(body) + struct.pack(">4i", 108, 0, 0, -1))
