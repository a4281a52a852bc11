"""A small oddball study, as a lab would keep it."""

from __future__ import annotations

from datetime import timedelta
from pathlib import Path

import numpy as np

from bidsforge import testing

_STUDY = """\
version: 1
dataset:
  Name: Simulated oddball study
  Authors: [The bidsforge simulator]
recordings:
  - "{subject}/{task}_run{run}.bdf"
line_frequency: 50
montage: biosemi64
sidecar:
  EEGReference: CMS/DRL
channels:
  "*": EEG
  EXG1: {name: HEOG, type: EOG}
  Status: TRIG
participants: people.csv
codebook:
  codes:
    1: standard
    2: deviant
    64: response
"""
_CHANNELS = ("Fz", "Cz", "Pz", "Oz", "C3", "C4", "EXG1")
_SFREQ, _SECONDS = 256, 40
_CMS_IN_RANGE = 1 << 20


def simulate(directory: Path, subjects: int, seed: int) -> None:
    rng = np.random.default_rng(seed)
    people = ["Subject ID;Name;Gender;Age;Dominant hand"]
    for number in range(1, subjects + 1):
        sex, age = rng.choice(["Female", "Male"]), rng.integers(19, 40)
        people.append(f"{number:02};{testing.PLANTED_NAME};{sex};{age};Right-handed")
        for run in (1, 2):
            _write_run(directory / f"{number:02}" / f"oddball_run{run}.bdf", rng, days=number + run)
    (directory / "people.csv").write_text("\n".join(people) + "\n", encoding="utf-8")
    (directory / "bidsforge.yaml").write_text(_STUDY, encoding="utf-8")


def _write_run(path: Path, rng: np.random.Generator, days: int) -> None:
    samples = _SFREQ * _SECONDS
    codes = []
    onsets = range(_SFREQ, samples - _SFREQ, _SFREQ)
    # One in each five trials. A long stretch without any would look like a dead trigger line.
    deviants = {first + rng.integers(5) for first in range(0, len(onsets), 5)}
    for trial, onset in enumerate(onsets):
        codes += [(onset, 2), (onset + 100, 64)] if trial in deviants else [(onset, 1)]
    signals = dict(
        zip(_CHANNELS, testing.background(rng, len(_CHANNELS), samples, _SFREQ), strict=True)
    )
    signals["Status"] = testing.trigger_channel(samples, codes) | _CMS_IN_RANGE
    testing.write_edf(path, signals, _SFREQ, start=testing.PLANTED_START + timedelta(days=days))
