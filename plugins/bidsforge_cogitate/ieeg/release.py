"""The release's files, as recordings."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from pathlib import Path

import bidsforge as bf
from bidsforge_cogitate import anatomy, demographics, files
from bidsforge_cogitate.description import dataset_info
from bidsforge_cogitate.files import SESSION, ReleaseFile, Subject
from bidsforge_cogitate.ieeg import channels, contacts, facts
from bidsforge_cogitate.ieeg.decoding import FingerTask, MainTask
from bidsforge_cogitate.ieeg.labelling import Companions
from bidsforge_cogitate.log_tables import log_table

_FINGER = re.compile(r"finger_?loc", re.IGNORECASE)


def plan(request: bf.Request) -> Iterator[bf.PlanItem]:
    yield dataset_info("iEEG", facts.README)
    yield from demographics.plan(request, "ieeg")
    subjects = files.find_subjects(request.source, files.IEEG_SITES)
    stated = request.options.get("bad_channels")
    notes = (
        [request.path(stated)] if stated else bf.find_files(request.source, channels.ANNOTATIONS)
    )
    tags = channels.read_annotations(list(notes))
    tables = defaultdict(list)
    for path in bf.find_files(request.source, contacts.FILES):
        tables[files.subject_in(path)].append(path)
    wanted = []
    for subject in subjects:
        label = request.published(subject.label)
        planner = _PatientPlanner(subject, request)
        items = list(planner.items(tables[subject.label], tags))
        if request.subject in (None, subject.label, label):
            yield from items
            wanted += [subject.label] if planner.headers else []
        else:
            yield from (item for item in items if isinstance(item, bf.Recording))
    yield from anatomy.plan(request, wanted, modalities=("MR", "CT"))
    known = [subject.label for subject in subjects]
    for name in request.options["patients"]:
        if files.subject_label(name) not in known and request.source.is_dir():
            message = f"There are settings for patient {name}, who is not in the source."
            yield bf.Finding.warning("ieeg.unknown-patient", message, bf.suggest(name, known))


class _PatientPlanner:
    def __init__(self, subject: Subject, request: bf.Request) -> None:
        self.subject, self.request = subject, request
        patients = {files.subject_label(k): own for k, own in request.options["patients"].items()}
        self.settings = patients.get(subject.label, {})
        self.sfreq = self.settings.get("sampling_frequency", facts.TRUE_RATES.get(subject.label))
        self.paths = [*(file.path for file in subject.files), *subject.others]
        self.runs = [file for file in subject.select("ecog", "dur", ".edf") if file.run]
        self.fingers = self._finger_files(".edf")
        self.headers = dict(_headers([*(file.path for file in self.runs), *self.fingers]))

    def items(self, tables: Sequence[Path], tags: channels.Annotations) -> Iterator[bf.PlanItem]:
        subject, findings = self.subject, list(self.subject.findings)
        implant = channels.Implant(
            subject.label,
            subject.site,
            list(dict.fromkeys(name for header in self.headers.values() for name in header.names)),
            contacts.read_contacts(tables, subject.site, self.request.options["space"], findings),
            tags.get(subject.label, {}),
            self.settings.get("channels", {}),
        )
        yield from findings
        yield from implant.findings() if self.headers else ()
        edits, electrodes = implant.edits(), implant.electrodes()
        for item in (*self._main_task(), *self._finger_task()):
            if isinstance(item, bf.Recording):
                yield from self._described(replace(item, electrodes=electrodes), edits)
            else:
                yield item
        for run, paths in subject.logs().items():
            yield log_table(paths, bf.BidsName(subject.label, SESSION, "Dur", str(run)))
        yield from self._gaps() if self.request.source.is_dir() else ()

    def _main_task(self) -> Iterator[bf.PlanItem]:
        name = bf.BidsName(self.subject.label, SESSION, "Dur")
        options = self._options()
        if self.request.options["join_runs"] and self.runs:
            task = MainTask([self._companions(file) for file in self.runs], options)
            source = bf.Parts([file.path for file in self.runs])
            yield self._unjoinable() or bf.Recording(source, name, sfreq=self.sfreq, details=task)
            return
        for file in self.runs:
            own = name.replace(run=str(file.run), acq=_variant(file) or None)
            task = MainTask([self._companions(file)], options)
            yield bf.Recording(file.path, own, sfreq=self.sfreq, details=task)

    def _unjoinable(self) -> bf.Finding | None:
        parts = [bf.open_file(file.path) for file in self.runs if file.path in self.headers]
        try:
            if parts:
                bf.JoinedSignal(parts)
        except bf.BidsforgeError as error:
            fix = "Convert this patient without join_runs."
            return replace(error.finding, rule="ieeg.unjoinable", fix=fix)
        return None

    def _options(self) -> bf.AlignOptions:
        known = [field.name for field in fields(bf.AlignOptions)]
        return bf.AlignOptions(**{k: v for k, v in self.settings.items() if k in known})

    def _companions(self, file: ReleaseFile) -> Companions:
        """Where a run has several EDF files, each takes the log that is named like it, if any."""
        logs = [f for f in self.subject.select("beh", "rawdur", ".csv") if f.run == file.run]
        eyes = [f for f in self.subject.select("et", "dur", ".asc", ".csv") if f.run == file.run]
        variants = [_variant(other) for other in self.runs if other.run == file.run]
        is_paired = len(variants) > 1 and set(variants) == set(map(_variant, logs))

        def own(found: list[ReleaseFile]) -> tuple[Path, ...]:
            return tuple(f.path for f in found if not is_paired or _variant(f) == _variant(file))

        shares = len(variants) > 1 and not is_paired
        label = f"run{file.run}{_variant(file)}"
        return Companions(label, tuple(f.path for f in logs), own(logs), own(eyes), shares)

    def _finger_files(self, extension: str) -> list[Path]:
        """Only their folders' names are documented."""
        fitting = (path for path in self.paths if path.suffix.lower() == extension)
        return [path for path in fitting if _FINGER.search(f"{path.parent.name}/{path.name}")]

    def _finger_task(self) -> Iterator[bf.PlanItem]:
        logs, form = self._finger_files(".csv"), self.request.options.get("finger_log")
        task = None
        if form and len(logs) == len(self.fingers) == 1:
            task = FingerTask(logs[0], form["times"], form.get("columns", ()), self._options())
        for number, path in enumerate(self.fingers, 1):
            run = str(number) if len(self.fingers) > 1 else None
            name = bf.BidsName(self.subject.label, SESSION, "FingerLoc", run)
            yield bf.Recording(path, name, sfreq=self.sfreq, details=task)
            if task is None:
                yield bf.Finding.info(
                    "ieeg.finger-unlabelled",
                    "The finger localiser gets no events: the form of its log is not published.",
                    "Name the log's columns under finger_log, and keep one log and one EDF file.",
                    path,
                )

    def _described(
        self, recording: bf.Recording, edits: dict[str, bf.ChannelEdit]
    ) -> Iterator[bf.PlanItem]:
        source, task = recording.source, recording.name.task or ""
        path = source.paths[0] if isinstance(source, bf.Parts) else source
        assert isinstance(path, Path)
        header = self.headers.get(path)
        own = {name: edits[name] for name in header.names} if header else {}
        if header and self.request.options.get("signal_format") != "native":
            slow = [name for n, name in enumerate(header.names) if header.rate(n) != header.sfreq]
            if slow := [name for name in slow if own[name].type not in ("ECOG", "SEEG")]:
                own |= dict.fromkeys(slow, bf.ChannelEdit(drop=True))
                message = f"Left out, as BrainVision holds one rate only: {bf.listing(slow)}."
                fix = "To keep them, pass --signal-format native."
                yield bf.Finding.warning("ieeg.slow-channels", message, fix, path)
        site = {"InstitutionName": facts.INSTITUTIONS[self.subject.site], "PowerLineFrequency": 60}
        yield replace(
            recording,
            name=recording.name.replace(datatype="ieeg"),
            sidecar={**facts.TASKS[task], **site},
            channels=own,
            # A TRIG channel is either the photodiode's marks or nothing to do with the task.
            triggers=bf.Triggers(()),
            signal_format="brainvision",
        )

    def _gaps(self) -> Iterator[bf.Finding]:
        runs = {file.run for file in self.runs}
        if absent := [f"DurR{run}" for run in range(1, facts.RUNS + 1) if run not in runs]:
            message = f"{self.subject.label} has no EDF file for {bf.listing(absent)}."
            fix = "The rest is converted. Check that the download is whole."
            yield bf.Finding.info("ieeg.missing-files", message, fix)
        used = [*(file.path for file in self.runs), *self.fingers, *self._finger_files(".csv")]
        for by_run in (self.subject.logs(), self.subject.eye_files()):
            used += [path for paths in by_run.values() for path in paths]
        if unknown := self.subject.unknown(used, ".edf", ".asc", ".csv"):
            message = f"Left out, as their names are not understood: {bf.listing(unknown, 4)}."
            fix = "If they are of Experiment 1, name them like CE103_ECoG_1_DurR1.EDF."
            yield bf.Finding.warning("ieeg.unknown-files", message, fix)


def _variant(file: ReleaseFile) -> str:
    """What tells one file of a run from another."""
    return f"{f'part{file.part}' if file.part else ''}{file.restart}{file.attempt or ''}"


def _headers(paths: Sequence[Path]) -> Iterator[tuple[Path, bf.Header]]:
    for path in paths:
        try:
            content = bf.open_file(path)
            assert isinstance(content, bf.Signal)
            yield path, content.header
        except (bf.BidsforgeError, OSError):
            continue  # The engine opens the file next, and says what is wrong with it.
