"""The release's files, as recordings."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import bidsforge as bf
from bidsforge_cogitate import anatomy, demographics, files
from bidsforge_cogitate.description import dataset_info
from bidsforge_cogitate.files import SESSION, ReleaseFile, Subject
from bidsforge_cogitate.log_tables import log_table
from bidsforge_cogitate.meeg import facts
from bidsforge_cogitate.meeg.sequences import load_codebook

_MAXWELL_FILES = {"calibration": r"calibration_meg\.dat", "crosstalk": r"crosstalk_meg\.fif"}
_TRANS = r"[-_]trans\.fif"
_LINES = [f"STI{bit:03}" for bit in range(1, 9)]


@dataclass(frozen=True)
class Companions:
    """What decoding needs beside the recording. Only the main task has a ``run``."""

    run: int | None
    logs: tuple[Path, ...]
    eyes: tuple[Path, ...]
    per_trigger: bool


def plan(request: bf.Request) -> Iterator[bf.PlanItem]:
    yield dataset_info("M-EEG", facts.README)
    yield from demographics.plan(request, "meeg")
    subjects = files.find_subjects(request.source, files.MEEG_SITES)
    planners = {subject.label: _SubjectPlanner(subject, request) for subject in subjects}
    for planner in planners.values():
        yield from planner.items() if planner.is_wanted else planner.recordings()
    wanted = {label: p.coregistration() for label, p in planners.items() if p.is_wanted}
    if coregistrations := {label: found for label, found in wanted.items() if found}:
        yield facts.COREGISTRATION
    if request.source.is_dir():
        yield from anatomy.plan(request, wanted, coregistrations=coregistrations)


class _SubjectPlanner:
    """``label`` is the subject's label in the dataset, which the study file may have changed."""

    def __init__(self, subject: Subject, request: bf.Request) -> None:
        self.subject, self.request = subject, request
        self.label = request.published(subject.label)
        self.is_wanted = request.subject in (None, subject.label, self.label)
        # Without its run's number, a recording of the task has no log or eye file to go with.
        self.parts = {
            context: [
                f for f in subject.select("meeg", context, ".fif") if f.run or context != "dur"
            ]
            for context in facts.TASKS
        }
        self.fifs = {context: _first_parts(found) for context, found in self.parts.items()}

    def items(self) -> Iterator[bf.PlanItem]:
        yield from self.subject.findings
        yield from self.recordings()
        for run, paths in self.subject.logs().items():
            yield log_table(paths, bf.BidsName(self.subject.label, SESSION, "dur", f"{run:02}"))
        yield from self._copies()
        yield from self._gaps()

    def recordings(self) -> Iterator[bf.Recording]:
        # The empty room is last: the session's coordsystem.json is its first recording's.
        return (self._recording(file) for found in self.fifs.values() for file in found)

    def _recording(self, file: ReleaseFile) -> bf.Recording:
        institution, department = facts.INSTITUTIONS[self.subject.site]
        sidecar = {**facts.SYSTEM, **facts.TASKS[file.context][1]}
        sidecar |= {"InstitutionName": institution, "InstitutionalDepartmentName": department}
        names = _channel_names(file.path) if self.is_wanted else []
        edits = facts.CHANNELS[self.subject.site].items()
        channels = {name: edit for name, edit in edits if name in names and edit.name not in names}
        if file.context == "rnoise":
            return bf.Recording(file.path, _name(file), sidecar, channels, None, bf.Triggers(()))
        return bf.Recording(
            file.path,
            _name(file),
            sidecar,
            channels,
            triggers=_triggers(names),
            codebook=load_codebook(),
            details=self._companions(file),
            empty_room=_name(self.fifs["rnoise"][-1]) if self.fifs["rnoise"] else None,
        )

    def _companions(self, file: ReleaseFile) -> Companions:
        run = file.run if file.context == "dur" else None
        eyes = self.subject.select("et", file.context, ".asc")
        return Companions(
            run,
            self.subject.logs().get(run or 0, ()),
            tuple(eye.path for eye in eyes if eye.run == file.run),
            self.request.options["events"] == "triggers",
        )

    def coregistration(self) -> anatomy.Coregistration | None:
        trans, worn = self.subject.one(_TRANS), [*self.fifs["dur"], *self.fifs["restineo"]]
        return (
            anatomy.Coregistration(trans, worn[0].path)
            if isinstance(trans, Path) and worn
            else None
        )

    def _copies(self) -> Iterator[bf.PlanItem]:
        name = bf.BidsName(self.subject.label, SESSION, datatype="meg", suffix="meg")
        names = {pattern: name.replace(acq=acq) for acq, pattern in _MAXWELL_FILES.items()}
        names[_TRANS] = name.replace(suffix="trans", derivative=facts.COREGISTRATION.derivative)
        for pattern, target in names.items():
            if found := self.subject.one(pattern):
                yield (
                    bf.Recording(bf.CopiedFile(found), target) if isinstance(found, Path) else found
                )

    def _gaps(self) -> Iterator[bf.Finding]:
        runs = {file.run for file in self.fifs["dur"]}
        absent = [f"DurR{run}" for run in range(1, facts.RUNS + 1) if run not in runs]
        absent += [
            facts.TASKS[context][0] for context in ("restineo", "rnoise") if not self.fifs[context]
        ]
        absent += [
            acq for acq, pattern in _MAXWELL_FILES.items() if not self.subject.other(pattern)
        ]
        if absent and self.request.source.is_dir():
            message = f"{self.subject.label} has no file for {bf.listing(absent, 10)}."
            fix = "The rest is converted. Check that the download is whole."
            yield bf.Finding.info("meeg.missing-files", message, fix)
        used = [path for paths in self.subject.logs().values() for path in paths]
        used += [file.path for found in self.parts.values() for file in found]
        used += [f.path for c in ("dur", "restineo") for f in self.subject.select("et", c, ".asc")]
        used += self.subject.other("|".join([_TRANS, *_MAXWELL_FILES.values()]))
        if names := self.subject.unknown(used, ".fif", ".asc", ".csv"):
            message = f"Left out, as their names are not understood: {bf.listing(names, 4)}."
            fix = "If they are of Experiment 1, name them like CA124_MEEG_1_DurR1.fif."
            yield bf.Finding.warning("meeg.unknown-files", message, fix)


def _name(file: ReleaseFile) -> bf.BidsName:
    """A further recording of one run is told apart by what its file's name adds."""
    extra = f"{f'part{file.part}' if file.part else ''}{file.restart}{file.attempt or ''}"
    run = f"{file.run:02}" if file.run else None
    entities = {"acq": extra} if extra else {}
    return bf.BidsName(file.subject, SESSION, facts.TASKS[file.context][0], run, entities, "meg")


def _first_parts(found: Sequence[ReleaseFile]) -> list[ReleaseFile]:
    """``DurR4-1.fif`` is either the rest of a split file, or a recording of its own."""
    continuations: set[Path] = set()
    for file in found if any(file.part for file in found) else ():
        try:
            continuations.update(bf.open_file(file.path).files[1:])
        except bf.BidsforgeError:
            continue  # Unless an earlier part leads here, the engine reports it.
    return [file for file in found if file.path not in continuations]


def _channel_names(path: Path) -> list[str]:
    import mne

    try:
        return list(mne.io.read_info(path, verbose="error").ch_names)
    except Exception:  # The engine opens the file next, and says what is wrong with it.
        return []


def _triggers(names: Sequence[str]) -> bf.Triggers:
    """Only the low byte is the stimulus computer's; the high one changes with the response box."""
    if "STI101" in names:
        return bf.Triggers(["STI101"], masks=[0xFF])
    return bf.Triggers((), lines=_LINES if set(_LINES) <= set(names) else ())
