"""A small release in the real layout. Subjects take turns at the four source formats."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bidsforge import testing
from bidsforge_eegmanypipelines.facts import CHANNELS, FACTORS, LAST_SHIELDED, SFREQ

_LABELS = (
    {"1": "manmade", "2": "natural"},
    {"0": "new", "1": "old"},
    {"1": "hit", "2": "miss", "3": "falsealarm", "4": "correctreject", "9": "na"},
    {"0": "subsequent_forgotten", "1": "subsequent_remembered", "9": "na"},
)
# As many trials as the real ones, but only this many samples apart, to keep the files small.
_TRIALS, _SPACING = 1200, 20


@dataclass(frozen=True)
class Trial:
    code: str
    latency: float

    @property
    def labels(self) -> list[str]:
        return [levels[digit] for levels, digit in zip(_LABELS, self.code, strict=True)]


def simulate(directory: Path, subjects: int, seed: int) -> None:
    rng = np.random.default_rng(seed)
    for number in range(1, subjects + 1):
        trials = _trials(rng)
        _write_recording(directory, number, _signal(rng, number), trials)
        rows = [(n, t.code, f"{t.latency:g}", *t.labels) for n, t in enumerate(trials, 1)]
        header = ("trial", "trigger", "latency", *FACTORS)
        _write_rows(directory / "events" / f"EMP{number:02}_events.csv", [header, *rows])
    _write_trigger_table(directory / "documentation" / "TriggerTable.csv")
    _write_positions(directory / "channel_locations")


def _trials(rng: np.random.Generator) -> list[Trial]:
    trials = []
    for number, is_old in enumerate(rng.permutation(_TRIALS) % 2):
        is_right = number % 7 != 3
        behavior = "9" if number == 20 else "3421"[2 * is_old + is_right]
        code = f"{1 + number % 2}{is_old}{behavior}{rng.choice(list('019'))}"
        trials.append(Trial(code, SFREQ + number * _SPACING + rng.integers(12) / 2))
    return trials


def _signal(rng: np.random.Generator, number: int) -> NDArray[np.float64]:
    samples = int(SFREQ) * (math.ceil(_TRIALS * _SPACING / SFREQ) + 2)
    data = testing.background(rng, len(CHANNELS), samples, SFREQ)
    data += (0.5 if number <= LAST_SHIELDED else 3) * np.sin(
        2 * np.pi * 50 * np.arange(samples) / SFREQ
    )
    row = dict(zip(CHANNELS, data, strict=True))
    row["POz"][:] = 0
    row["VEOG"][:] = (row["Fp1"] + row["Fp2"] - row["IO1"] - row["IO2"]) / 2
    row["HEOG"][:] = row["Afp9"] - row["Afp10"]
    return data


def _write_recording(
    directory: Path, number: int, data: NDArray[np.float64], trials: list[Trial]
) -> None:
    name = f"EMP{number:02}"
    if number % 4 == 1:
        markers = [("Time 0", "", 1), ("New Segment", "", 1)]
        markers += [("Stimulus", trial.code, math.ceil(trial.latency)) for trial in trials]
        path = directory / "eeg_brainvision" / f"{name}.vhdr"
        testing.write_brainvision(
            path,
            data,
            CHANNELS,
            SFREQ,
            markers=markers,
            start=None,
            vectorized=True,
            data_extension=".dat",
        )
    if number % 4 in (1, 2):
        events = [
            {"type": t.code, "latency": t.latency, **dict(zip(FACTORS, t.labels, strict=True))}
            for t in trials
        ]
        testing.write_eeglab(
            directory / "eeg_eeglab" / f"{name}.set", data, CHANNELS, SFREQ, events=events
        )
    elif number % 4 == 3:
        codes = [(math.ceil(trial.latency) - 1, int(trial.code)) for trial in trials]
        signals = dict(zip(CHANNELS, data, strict=True))
        signals["Status"] = testing.trigger_channel(data.shape[1], codes)
        testing.write_edf(directory / "eeg_bdf" / f"{name}.bdf", signals, SFREQ)
    else:
        (directory / "eeg_ascii").mkdir(exist_ok=True)
        table = np.column_stack([np.arange(data.shape[1]) * 1000 / SFREQ, data.T])
        header = ",".join(["Time", *CHANNELS])
        np.savetxt(
            directory / "eeg_ascii" / f"{name}.csv", table, "%.4f", ",", header=header, comments=""
        )


def _write_trigger_table(path: Path) -> None:
    spelled = {"manmade": "man-made", "miss": "miss/forgotten"}
    codes = [
        "".join(digits)
        for digits in product(*_LABELS)
        if digits[1:3] not in (("1", "3"), ("1", "4"))
    ]
    rows = [
        (code, *(spelled.get(label, label) for label in Trial(code, 0).labels)) for code in codes
    ]
    _write_rows(path, [("trigger", *FACTORS[:3], "subsequent_correct"), *rows])


def _write_positions(folder: Path) -> None:
    """A spiral on the sphere: the files have the real form, not the real positions."""
    besa: list[Sequence[object]] = [(len(CHANNELS),)]
    ced: list[Sequence[object]] = [
        (
            "Number",
            "labels",
            "type",
            "theta",
            "radius",
            "X",
            "Y",
            "Z",
            "sph_theta",
            "sph_phi",
            "sph_radius",
            "",
        )
    ]
    for n, name in enumerate(CHANNELS[:-2]):
        theta, phi = 5 + 110 * math.sqrt(n / 70), (n * 137.5) % 360 - 180
        across, up = 85 * math.sin(math.radians(theta)), 85 * math.cos(math.radians(theta))
        right, front = across * math.cos(math.radians(phi)), across * math.sin(math.radians(phi))
        besa.append((" " * 8, f"{name:>8}", f"{theta:8.5g}", f"{phi:8.5g}", f"{85:8}"))
        values = (90 - phi, theta / 180, front, -right, up, phi - 90, 90 - theta, 85)
        ced.append((n + 1, name, "", *(f"{value:3.3g}" for value in values), ""))
    for n, name in enumerate(CHANNELS[-2:], 71):
        besa.append((" " * 8, f"{name:>8}", *[f"{0:8}"] * 3))
        ced.append((n, name, "", *["   "] * 8, ""))
    _write_rows(folder / "chanlocs_besa.txt", besa, "\t")
    _write_rows(folder / "chanlocs_ced.txt", ced, "\t")


def _write_rows(path: Path, rows: Sequence[Sequence[object]], separator: str = ",") -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes("".join(separator.join(map(str, row)) + "\n" for row in rows).encode())
