"""A small release. Subjects take turns at the three layouts, and every third misses targets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path

import numpy as np

from bidsforge import testing
from bidsforge_cogitate.meeg.simulate_fif import (
    sti101,
    write_maxwell_files,
    write_recording,
    write_trans,
)
from bidsforge_cogitate.simulate_anatomy import write_anatomy
from bidsforge_cogitate.simulate_eyes import write_eye_file
from bidsforge_cogitate.simulate_people import write_demographics
from bidsforge_cogitate.simulate_task import MEEG, Restart, Run, play

LAYOUTS = ("bundle", "xnat", "internal")
#: The recording's clock against the stimulus computer's.
RATE = 1 + 40e-6
# Just over the 30 trials a cell that QC asks for.
_DESIGN = replace(MEEG, runs=2, miniblocks=2)
_REST = ((1.0, 81), (1.2, 86), (3.0, 161), (3.1, 96))


@dataclass(frozen=True)
class Folders:
    """Where one of the three layouts puts a subject's files."""

    root: Path
    label: str
    layout: str = "bundle"

    @property
    def id(self) -> str:
        return f"S{self.label[1:]}" if self.layout == "internal" else self.label

    @property
    def visit(self) -> str:
        return "V1" if self.layout == "internal" else "1"

    @property
    def home(self) -> Path:
        session = f"{self.id}_MEEG_{self.visit}"
        below = {"bundle": self.id, "xnat": session, "internal": f"{self.id}/{session}"}
        return self.root / below[self.layout]

    def fif(self, context: str) -> Path:
        folders = {
            "bundle": self._flat(context, "MEEG"),
            "xnat": f"scans/{context}_{context}/FIF",
            "internal": f"SCANS/{context}/FIF",
        }
        return self.home / folders[self.layout] / f"{self.id}_MEEG_{self.visit}_{context}.fif"

    def resources(self, kind: str, context: str = "Dur") -> Path:
        folders = {"xnat": f"resources/{kind}", "internal": f"RESOURCES/{kind}"}
        return self.home / folders.get(self.layout, self._flat(context, kind))

    @property
    def calibration_stem(self) -> Path:
        if self.layout == "bundle":
            return self.home / "metadata/calibration_crosstalk_coreg" / f"{self.id}_ses-1"
        return self.resources("METADATA") / "calibration_crosstalk_coreg" / f"sub-{self.id}_ses-1"

    def _flat(self, context: str, kind: str) -> str:
        return f"{self.id}_{'EXP1' if context.startswith('Dur') else context}_{kind}"


def simulate(directory: Path, subjects: int, seed: int) -> None:
    root = directory / "COG_MEEG_EXP1_RELEASE"
    for number, label in enumerate(labels(subjects)):
        folders, runs = Folders(root, label, LAYOUTS[number % 3]), session(seed, number)
        write_subject(folders, runs, seed + number)
        # Eye files are large, and the real release lacks some too.
        write_eyes(folders, runs[:1] if number % 3 == 0 else [], seed + number)
        if number % 3 == 0:
            write_anatomy(folders.home, label, np.random.default_rng([seed, number]))
            write_trans(folders.calibration_stem)
    write_demographics(root, "meeg", labels(subjects), seed, failed=labels(subjects)[2::3])


def labels(subjects: int) -> list[str]:
    """Numbers that no real participant has."""
    return [f"C{'AB'[number % 2]}{501 + number}" for number in range(subjects)]


def session(seed: int, number: int) -> list[Run]:
    """What the subject at this place, from 0, was shown. Peking's display ran at 60 Hz."""
    restarts: list[dict[int, Restart]] = [{}, {1: "aborted", 2: "interrupted"}, {}]
    return play(
        np.random.default_rng([seed, number]),
        replace(_DESIGN, frame_rate=(120, 60)[number % 2]),
        hit_rate=0.5 if number % 3 == 2 else 0.95,
        restarts=restarts[number % 3],
    )


def write_subject(folders: Folders, runs: Sequence[Run], seed: int) -> None:
    rng, site = np.random.default_rng(seed), folders.label[1]
    start = testing.PLANTED_START
    write_recording(folders.fif("Rnoise"), rng, site, sti101([], 4, 0), start)
    start += timedelta(minutes=30)
    write_recording(folders.fif("RestinEO"), rng, site, sti101(_REST, 8, runs[0].frame), start)
    for run in runs:
        codes = [((time - run.start) * RATE, code) for time, code in _received(run)]
        opening = [(0.5, 81), (0.7, 86)] if run.number == 1 else []
        word = sti101([*opening, *codes], run.end - run.start, run.frame)
        begun = start + timedelta(seconds=round(600 + run.start - runs[0].start))
        write_recording(folders.fif(f"DurR{run.number}"), rng, site, word, begun)
        run.write_logs(folders.resources("BEH"), folders.id, folders.visit)
    write_maxwell_files(folders.calibration_stem)


def write_eyes(folders: Folders, runs: Sequence[Run], seed: int) -> None:
    """For rest and these runs. The tracker is not sent 81 and 86."""
    sent = {"RestinEO": _REST[2:], **{f"DurR{run.number}": tuple(run.codes) for run in runs}}
    for context, codes in sent.items():
        path = folders.resources("ET", context) / f"{folders.id}_ET_{folders.visit}_{context}.asc"
        write_eye_file(path, codes, seed=seed, binocular=True)


def _received(run: Run) -> list[tuple[float, int]]:
    """The port was busy for one stimulus's code, one orientation and one key press."""
    lost = {run.kept[1].onset, run.kept[2].onset + 2 * run.frame}
    lost.update([trial.press for trial in run.kept if trial.press][:1])
    return [(time, code) for time, code in run.codes if time not in lost]
