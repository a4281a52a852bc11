"""A small release in the zip bundle's layout. Each patient has other troubles of the real one."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from bidsforge import testing
from bidsforge_cogitate.ieeg.simulate_edf import Recorded, Rig, write_run, write_signals
from bidsforge_cogitate.simulate_anatomy import write_anatomy
from bidsforge_cogitate.simulate_eyes import write_eye_file
from bidsforge_cogitate.simulate_people import write_demographics
from bidsforge_cogitate.simulate_task import IEEG, Restart, Run, play

ROOT = "COG_ECOG_EXP1_RELEASE"
#: Of the real five runs of four miniblocks of 36 trials.
SMALL = replace(IEEG, runs=2, miniblocks=2, per_category=2, targets=(2, 3))

_DEPTHS = [f"{shaft}{n}" for shaft in ("LAH", "LOF") for n in range(1, 5)]
_GRID_AND_DEPTH = [*(f"G{n}" for n in range(1, 7)), "DAMT 1", "DAMT 2"]
_BOSTON = Rig(_DEPTHS, ["C3", "EKG1", "DC4", "TRIG"], "DC4", sfreq=512)
_NYU = Rig(_GRID_AND_DEPTH, ["SG1", "EKG1", "DC1", "DC2"], "DC1", sfreq=512, height=-1200)


@dataclass(frozen=True)
class Patient:
    label: str
    rig: Rig
    restarts: Mapping[int, Restart] = field(default_factory=dict)
    hit_rate: float = 0.9
    false_alarm_rate: float = 0.03

    @property
    def fails(self) -> bool:
        return self.hit_rate < 0.7 or self.false_alarm_rate > 0.3


#: The first three pass QC, and the next two fail it.
PATIENTS = (
    Patient("CE106", replace(_BOSTON, sfreq=2048, stated_sfreq=2000), {2: "interrupted"}),
    Patient("CF102", _NYU, {2: "aborted"}),
    Patient("CG103", Rig(_DEPTHS, ["EKG1"], "LOF4", sfreq=1024)),
    Patient("CG104", Rig(_DEPTHS, ["TRIG"], "TRIG", sfreq=512), hit_rate=0.5),
    Patient("CF106", _NYU, false_alarm_rate=0.4),
)


def simulate(directory: Path, subjects: int, seed: int) -> dict[str, list[Recorded]]:
    """Gives the truth about each patient's runs."""
    rng, root = np.random.default_rng(seed), directory / ROOT
    further = (Patient(f"CE{201 + n}", _BOSTON) for n in range(subjects - len(PATIENTS)))
    patients = [*PATIENTS[:subjects], *further]
    truth = {patient.label: write_patient(root, patient, rng) for patient in patients}
    failed = [patient.label for patient in patients if patient.fails]
    write_demographics(root, "ieeg", list(truth), seed, failed=failed)
    lines = ["subject,channel,description"]
    for patient in patients:
        first, second = patient.rig.contacts[:2]
        subject = f"S{patient.label[1:]}"
        lines += [f"{subject},{first},epileptic_onset", f"{subject},{second},interictal"]
        lines += [f"{subject},{first},noisy_{testing.PLANTED_NAME.lower()}"]
    _write_lines(root / "metadata" / "bad_channels_annotation.csv", lines)
    return truth


def write_patient(root: Path, patient: Patient, rng: np.random.Generator) -> list[Recorded]:
    label, site = patient.label, patient.label[1]
    folder = root / label
    runs = play(
        rng,
        replace(SMALL, frame_rate=59 if site == "F" else 60),
        hit_rate=patient.hit_rate,
        false_alarm_rate=patient.false_alarm_rate,
        restarts=patient.restarts,
    )
    recorded = []
    for run in runs:
        run.write_logs(folder / f"{label}_EXP1_BEH", label)
        path = folder / f"{label}_EXP1_ECOG" / f"{label}_ECoG_1_DurR{run.number}.EDF"
        recorded.append(write_run(path, patient.rig, run, rng))
        # As in the real release, where CG103 has none.
        if label != "CG103":
            _write_eyes(folder / f"{label}_EXP1_ET", label, run, int(rng.integers(2**31)))
    table = list(_contacts(site, patient.rig.contacts, rng))
    _write_lines(folder / f"{label}__ElecCoords" / f"{label}_coor_MNI.txt", table)
    if site == "F":
        _write_finger_localizer(folder, patient, rng)
    if site != "E":
        write_anatomy(folder, label, rng, modality="MR", nifti=site == "F")
        write_anatomy(folder, label, rng, modality="CT", nifti=site == "F")
    return recorded


def _write_eyes(folder: Path, label: str, run: Run, seed: int) -> None:
    """Quitting the program closes the eye file too."""
    extension = ".csv" if label[1] == "F" else ".asc"
    ends = [time for time, kind in run.marks if kind == "Abortion"]
    for suffix, start, stop in zip(run.logs, [run.start, *ends], [*ends, run.end], strict=True):
        codes = [code for code in run.codes if start < code[0] <= stop]
        path = folder / f"{label}_ET_1_DurR{run.number}{suffix}{extension}"
        write_eye_file(path, codes, seed=seed)


def _contacts(site: str, names: Sequence[str], rng: np.random.Generator) -> Iterator[str]:
    """In millimetres, in the site's own form."""
    yield from {"E": ["name,type,hemisphere,x,y,z"], "F": [], "G": ["name\tx\ty\tz"]}[site]
    origin = rng.uniform([-45, -30, -20], [-35, 0, 0])
    for n, name in enumerate(names):
        x, y, z = (f"{v:.2f}" for v in origin + np.array([-5 * (n % 4), 20 * (n // 4), n]))
        kind = "G" if name.startswith("G") else "D"
        padded = f"{name[:-1].strip()}0{name[-1]}"
        yield {
            "E": f"{name},{kind},L,{x},{y},{z}",
            "F": f"{padded} {x} {y} {z} {kind}",
            "G": f"{name}\t{x}\t{y}\t{z}",
        }[site]


def _write_finger_localizer(folder: Path, patient: Patient, rng: np.random.Generator) -> None:
    """The names of its files and of the log's columns are invented: none are published."""
    label = patient.label
    cues = 2 + np.cumsum(rng.uniform(1.0, 1.6, 16))
    lines = [f"{n + 1},{rng.integers(1, 5)},{cue + 5e4:.6f}" for n, cue in enumerate(cues)]
    log = folder / f"{label}_FingerLoc_BEH" / f"{label}_Beh_1_FingerLoc.csv"
    _write_lines(log, ["trial,button,cueTime", *lines])
    path = folder / f"{label}_FingerLoc_ECOG" / f"{label}_ECoG_1_FingerLoc.EDF"
    write_signals(path, patient.rig, rng, cues[-1] + 2, cues, minutes=40)


def _write_lines(path: Path, lines: Sequence[str]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes("\n".join([*lines, ""]).encode())
