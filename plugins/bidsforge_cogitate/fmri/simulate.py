"""A small fMRI release: Siemens mosaics of few voxels, with runs of their real length."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np

from bidsforge import testing
from bidsforge_cogitate.simulate_eyes import write_eye_file
from bidsforge_cogitate.simulate_people import write_demographics
from bidsforge_cogitate.simulate_task import FMRI, Restart, Run, play

# Three runs are the fewest that give 20 trials in each cell.
_DESIGN = replace(FMRI, runs=3)
_PROTOCOL = "cmrr_2iso_mb4_TR1500"
_TR, _LEAD_IN = 1.5, 4.5
_EPI_SHAPE = (10, 12, 4)


def simulate(directory: Path, subjects: int, seed: int) -> None:
    """The first person's second run is interrupted, and the third person misses most targets."""
    root = directory / "COG_FMRI_EXP1_RELEASE"
    labels = [f"C{'CD'[number % 2]}{101 + number}" for number in range(subjects)]
    for number, label in enumerate(labels):
        rng = np.random.default_rng([seed, number])
        restarts: Mapping[int, Restart] = {} if number else {2: "interrupted"}
        runs = play(rng, _DESIGN, hit_rate=0.4 if number == 2 else 0.95, restarts=restarts)
        write_subject(root / label, label, runs, rng, eye_runs=(1, 2) if number == 0 else ())
    write_demographics(root, "fmri", labels, seed, failed=labels[2:3])


def write_subject(
    folder: Path,
    label: str,
    runs: list[Run],
    rng: np.random.Generator,
    eye_runs: tuple[int, ...] = (),
) -> None:
    """Each RunOnset in a log gets a scan, which is stopped soon after that attempt's last row."""
    scanner = _Scanner(folder, label, rng, runs[0].start - 600)
    scanner.scan("localizer_32", "gre", runs[0].start - 600, (16, 16, 3))
    scanner.scan("Anat_t1_mprage_sag_ipat2_1p0iso", "mprage", runs[0].start - 500, (20, 24, 8))
    scanner.echo_planar(f"DC1_{_PROTOCOL}_inv", runs[0].start - 60, 3, "PA")
    for run in runs:
        run.write_logs(folder / f"{label}_EXP1_BEH", label)
        onsets = [time for time, kind in run.marks if kind == "RunOnset"]
        for suffix, onset, stop in zip(run.logs, onsets, [*onsets[1:], math.inf], strict=True):
            end = max(time for time, _ in run.marks if time < stop)
            volumes = math.ceil((end - onset + _LEAD_IN) / _TR) + 1
            scanner.echo_planar(f"DurR{run.number}_{_PROTOCOL}", onset - _LEAD_IN, volumes, "AP")
            if run.number in eye_runs:
                name = f"{label}_EXP1_ET/{label}_ET_1_DurR{run.number}{suffix}.asc"
                codes = [(time, code) for time, code in run.codes if onset <= time < stop]
                write_eye_file(folder / name, codes, seed=int(rng.integers(2**31)), sfreq=50)


class _Scanner:
    """Takes times on the stimulus computer's clock, on which the visit begins at ``origin``."""

    def __init__(self, folder: Path, label: str, rng: np.random.Generator, origin: float) -> None:
        self.folder, self.patient = folder / f"{label}__MR", (testing.PLANTED_NAME, label)
        self.rng, self.origin, self.count = rng, origin, 0

    def scan(
        self, name: str, sequence: str, time: float, shape: tuple[int, ...], direction: str = "AP"
    ) -> None:
        self.count += 1
        start = testing.PLANTED_START + timedelta(seconds=time - self.origin)
        series = testing.DicomSeries(name, self.count, testing.MR_SEQUENCES[sequence], start)
        series = replace(series, direction=direction, patient=self.patient)
        series.write(self.folder / str(self.count), testing.phantom(self.rng, shape))

    def echo_planar(self, name: str, time: float, volumes: int, direction: str) -> None:
        self.scan(f"{name}_SBRef", "epi", time - _TR, _EPI_SHAPE, direction)
        self.scan(name, "epi", time, (*_EPI_SHAPE, volumes), direction)
