"""Simulated EyeLink and Tobii files, with the messages that the stimulus program sends."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from bidsforge import testing

#: Seconds of gaze before the first code and after the last.
MARGIN = 1.0
DRIFT_PPM = 80.0

_TOBII_HEADER = (
    "subjectID,DistanceToScreen,ScreenHeightCm,ScreenWidthCm,ScreenHeightPix,ScreenWidthPix,"
    "device_time_stamp,system_time_stamp,L_x,L_y,R_x,R_y,L_xPix,L_yPix,R_xPix,R_yPix,"
    "L_xCm,L_yCm,R_xCm,R_yCm,Triggers"
)
_SETUP = (
    "Calibration_area: 0.8 0.8",
    "Screen_size_mm: -172.5 97.5 172.5 -97.5",
    "Screen_distance_mm: 810  790",
    "Camera_position_mm: 900",
)

Message = tuple[float, str]


def write_eye_file(
    path: Path,
    codes: Sequence[tuple[float, int]],
    *,
    seed: int = 0,
    binocular: bool = False,
    sfreq: float = 250,
    drift_ppm: float = DRIFT_PPM,
) -> Path:
    """An ``.asc`` or a Tobii ``.csv``, which is always binocular and at 90 Hz.

    ``codes`` are seconds on any clock, with the code. The tracker's clock has an origin of its
    own, and runs fast by ``drift_ppm``.
    """
    rng = np.random.default_rng(seed)
    sent = sorted(code for code in codes if code[1])
    start = float(rng.integers(1000, 9000))
    times = [start + MARGIN + (time - sent[0][0]) * (1 + drift_ppm / 1e6) for time, _ in sent]
    end = round(max(times, default=start) + MARGIN, 1)
    is_tobii = path.suffix.lower() == ".csv"
    messages = [
        message
        for time, (pc_time, code) in zip(times, sent, strict=True)
        for message in _messages(time, pc_time, code, is_tobii=is_tobii)
    ]
    if is_tobii:
        return _write_tobii(path, start, end, messages, rng)
    setup = [(start - 0.5, text) for text in _SETUP]
    eyes = "LR" if binocular else "R"
    return testing.write_asc(
        path, [(start, end)], [*setup, *messages], sfreq=sfreq, eyes=eyes, seed=seed
    )


def _messages(time: float, pc_time: float, code: int, *, is_tobii: bool) -> Iterator[Message]:
    time += 2 / 120 if 160 < code <= 200 else 0  # The program first waits for the parallel port.
    yield time, str(code)
    if code <= 80:
        readings = (f"{pc_time:.4f}", f"{time:.4f}", f"{pc_time - time:.4f}")
        yield from ((time + 0.0002, text) for text in readings[: 2 if is_tobii else 3])
    yield time + 0.008, "0"


def _write_tobii(
    path: Path, start: float, end: float, messages: Sequence[Message], rng: np.random.Generator
) -> Path:
    fixed = f"{testing.PLANTED_NAME},80,19.5,34.5,1080,1920"
    rows = [(time, f"{fixed},NaN,{time * 1e6:.0f},{'NaN,' * 12}{text}") for time, text in messages]
    for index, time in enumerate(np.arange(start, end, 1 / 90.02).tolist()):
        is_blink = index % 300 >= 290
        x, y = (np.nan, np.nan) if is_blink else rng.normal(0.5, 0.01, 2).tolist()
        gaze = [x, y, x + 0.005, y]
        scales = ([1, 1] * 2, [1920, 1080] * 2, [34.5, 19.5] * 2)
        cells = [f"{v * s:.6g}" for scale in scales for v, s in zip(gaze, scale, strict=True)]
        stamps = f"{(time - start + 50) * 1e6:.0f},{time * 1e6:.0f}"
        rows.append((time, f"{fixed},{stamps},{','.join(cells).replace('nan', 'NaN')},NaN"))
    rows.sort(key=lambda row: row[0])
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes("\n".join([_TOBII_HEADER, *(text for _, text in rows), ""]).encode())
    return path
