"""A small release. Subjects take turns at the three sources.

Each has an N200 at a latency of their own, and a non-decision time that grows with it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import bidsforge as bf
from bidsforge import testing
from bidsforge_n200 import gabor, twoback

Floats = NDArray[np.float64]
DOTS_SCALP = (  # noqa: SIM905
    "FP1 FP2 AFz F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2 "
    "FC1 FCz FC2 FC5 FC6 CP5 CP1 CPz CP2 CP6 A1 A2"
).split()
_LOG_HEADER = (
    "trnr;stim;resp;resp2;resp3;resp4;RT;RT1;RT2;RT3;RT4;correct;movement;cue;precuedur;"
    "postcuedur;premddur;prefbdur;cueOnset;stimOnset;stimOnsetLeft;stimOnsetRight"
)
_BACK, _EYES = (0.0, -0.98, 0.2), (0.0, 0.97, -0.24)


def simulate(directory: Path, subjects: int, seed: int) -> None:
    writers = (_write_twoback, _write_gabor, _write_dots)
    for index in range(subjects):
        rng = np.random.default_rng([seed, index])
        writers[index % 3](directory, index // 3 + 1, rng, planted_latency(index))
    # The real marker codes are not documented, so these are made up, and have to be named.
    (directory / "bidsforge.yaml").write_bytes(b"plugin: n200\nstimulus_markers: [11, 12]\n")


def planted_latency(index: int) -> float:
    return 0.165 + index * 23 % 50 / 1000


def patch(electrodes: Floats, centre: Sequence[float], sharpness: float = 2.5) -> Floats:
    """A smooth map that is 1 in the direction of ``centre``."""
    return np.asarray(np.exp(sharpness * (electrodes @ centre - 1)))


def peaks(times: Floats, moments: Sequence[float] | Floats, width: float) -> Floats:
    return np.asarray(sum(np.exp(-0.5 * ((times - moment) / width) ** 2) for moment in moments))


def planted_eeg(
    rng: np.random.Generator,
    electrodes: Floats,
    times: Floats,
    troughs: Sequence[float] | Floats,
    noise: float = 3.0,
) -> Floats:
    """Microvolts: an N200 at each of ``troughs``, in noise that neighbours largely share."""
    sfreq = 1 / (times[1] - times[0])
    centres = electrodes[rng.integers(len(electrodes), size=24)]
    mixing = np.array([patch(electrodes, centre, 8) for centre in centres]).T
    data = mixing @ testing.background(rng, len(centres), len(times), sfreq, noise)
    data += rng.normal(0, noise / 3, data.shape)
    return np.asarray(data - 15 * np.outer(patch(electrodes, _BACK), peaks(times, troughs, 0.03)))


def blinks(rng: np.random.Generator, electrodes: Floats, times: Floats) -> tuple[Floats, Floats]:
    """Blinks on the scalp, and as EOG."""
    eog = 250 * peaks(times, rng.uniform(0, times[-1], math.ceil(times[-1] / 4)), 0.06)
    return np.outer(patch(electrodes, _EYES, 5), eog), eog + rng.normal(0, 3, len(times))


def cap(montage: str, names: Sequence[str] = ()) -> Floats:
    """A standard montage's directions: all of them, or those of ``names``."""
    positions = {n.upper(): p for n, p in bf.standard_montage(montage).positions.items()}
    points = np.array([positions[name.upper()] for name in names or positions]) - (0, 0.01, 0.04)
    return np.asarray(points / np.linalg.norm(points, axis=1, keepdims=True))


def _response_times(rng: np.random.Generator, count: int, latency: float) -> Floats:
    return np.asarray(np.round(latency + 0.12 + rng.gamma(2, 0.04, count).clip(0, 0.35), 3))


def _write_twoback(directory: Path, number: int, rng: np.random.Generator, latency: float) -> None:
    sfreq, count = 256, 20
    electrodes, times = cap("biosemi256"), np.arange(23 * sfreq) / sfreq
    onsets = 2 + np.arange(count) + rng.integers(32, size=count) / sfreq
    codes = [(0.5, 38), (1.0, 36)]
    for n, (onset, time) in enumerate(
        zip(onsets, _response_times(rng, count, latency), strict=True)
    ):
        is_correct, is_match = n % 5 != 4, n % 3 == 0
        feedback = ((25, 40, 45), (20, 60, 65))[is_correct][rng.integers(3)]
        response = 1 if is_match == is_correct else 2
        codes += [(onset, 30 + n % 7), (onset + time, response), (onset + time + 0.1, feedback)]
    on_scalp, eog = blinks(rng, electrodes, times)
    data = planted_eeg(rng, electrodes, times, onsets + latency) + on_scalp
    signals = dict(zip(twoback.CHANNELS, data + rng.uniform(-9e3, 9e3, (256, 1)), strict=True))
    signals["1EX4"] = signals["1EX5"] + eog
    samples = [(round(time * sfreq), code) for time, code in codes]
    signals["Status"] = testing.trigger_channel(len(times), samples, width=1)
    folder = directory / "Sessions" / f"{number:02}"
    testing.write_edf(folder / "twoback.bdf", signals, sfreq)
    write_elp(folder / "twoback.elp", np.vstack([electrodes, electrodes[:2]]) * 0.09 + (0, 0, 0.04))


def write_elp(path: Path, points: Floats) -> None:
    """``points`` have x to the right; Polhemus has x to the nose and y to the left."""
    lines = ["3\t2", "//Probe file", "//Minor revision number", "1", "//ProbeName"]
    lines += [f"%N\t{testing.PLANTED_NAME}", "//Probe type, number of sensors", f"0\t{len(points)}"]
    lines += ["%F\t0.1\t0\t0", "%F\t0\t0.075\t0", "%F\t0\t-0.075\t0"]
    for right, front, up in points:
        lines += ["//Sensor type", "%S\t400", f"{front:.5f}\t{-right:.5f}\t{up:.5f}"]
    path.write_bytes("\r\n".join([*lines, ""]).encode())


def _write_gabor(directory: Path, number: int, rng: np.random.Generator, latency: float) -> None:
    count, electrodes = 12, cap("GSN-HydroCel-129")
    times = (np.arange(1760) - gabor.STIMULUS_SAMPLE) / gabor.SFREQ
    trials = [planted_eeg(rng, electrodes, times, [latency], 1.5).T for _ in range(count)]
    conditions = np.arange(count) // 2 + 1.0
    milliseconds = 1000 * _response_times(rng, count, latency) + 150 * ((conditions - 1) % 3)
    milliseconds[3] = np.nan
    session = {
        "data": np.stack(trials, axis=-1).astype(np.float32),
        "sr": gabor.SFREQ,
        "artifact": np.zeros((len(electrodes), count)),
        "hm": {"Electrode": {"CoordOnSphere": electrodes}},
        "expinfo": {
            "rt": milliseconds.round(),
            "condition": conditions,
            "correct": (np.arange(count) % 6 != 5) * 1.0,
            **{"gender": "fM"[number % 2], "age": str(18 + number % 8), "hand": "r"},
            **{"vision": "20/20", "capsize": "medium", "subject": testing.PLANTED_NAME},
        },
    }
    path = directory / "pdmfinal" / f"s{180 + number}_ses{1 + number % 2}_task1_final.mat"
    testing.write_mat(path, session, hdf5=number % 2 == 0, compress=False)


def _write_dots(directory: Path, number: int, rng: np.random.Generator, latency: float) -> None:
    sfreq, count = 500, 16
    electrodes, times = cap("colin27_1005", DOTS_SCALP), np.arange(35 * sfreq) / sfreq
    onsets = 2 + 2 * np.arange(count) + rng.integers(100, size=count) / sfreq
    markers, lines = [], [_LOG_HEADER]
    for n, (onset, time) in enumerate(
        zip(onsets, _response_times(rng, count, latency), strict=True)
    ):
        stim, cue = 1 + n // 2 % 2, ("SP", "AC")[n % 2]
        resp, rt = 3 - stim if n % 5 == 4 else stim, round(1000 * time) + 120 * (n % 2)
        markers += [("Stimulus", f"S{1 + n % 2:3}", round((onset - 0.6) * sfreq) + 1)]
        markers += [("Stimulus", f"S{10 + stim:3}", round(onset * sfreq) + 1)]
        # As in the real logs, the first trial has no response and 'correct' is not accuracy.
        answer = f"{resp};0;0;0;{rt};{rt};0;0;0;{n % 2}" if n else ";" * 9
        lines.append(f";{stim};{answer};{2 * stim - 3};{cue};1000;500;2000;2000;;;;")
    on_scalp, eog = blinks(rng, electrodes, times)
    data = planted_eeg(rng, electrodes, times, onsets + latency) + on_scalp
    data = np.vstack([data, rng.normal(0, 3, len(times)), eog])
    folder, names = directory / "dots", [*DOTS_SCALP, "EOGh", "EOGv"]
    testing.write_brainvision(folder / f"MD3-{number:04}.vhdr", data, names, sfreq, markers=markers)
    (folder / f"{number:04}-cnv-sat3_ET.csv").write_bytes("\r\n".join([*lines, ""]).encode())
