"""The release's series and logs, as recordings."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import bidsforge as bf
from bidsforge_cogitate import anatomy, demographics, description, files
from bidsforge_cogitate.fmri.events import Logged
from bidsforge_cogitate.fmri.pairing import REPETITION_TIME, Pair, Pairing, step
from bidsforge_cogitate.fmri.takes import DUMMY_VOLUMES, Take, read_takes
from bidsforge_cogitate.log_tables import log_table

TASK = "Dur"
_RUNS = range(1, 9)
_SUFFIXES = {"run": "bold", "field_map": "epi", "anatomy": "T1w"}
_NO_IMAGE = (".csv", ".asc", ".edf", ".json", ".xls", ".xlsx", ".pdf", ".mat")
_LATER_VISIT = re.compile(r"[CS][A-Z]\d{3}_(MR_V?[2-9]|EXP2_.*)", re.IGNORECASE)
_NOTES = f"""\
Each run keeps the {DUMMY_VOLUMES} volumes that were acquired before the task began, and its events
count from the first of them. Scans of attempts that were abandoned are left out.
"""


def plan(request: bf.Request) -> Iterator[bf.PlanItem]:
    yield description.dataset_info("fMRI", _NOTES)
    yield from demographics.plan(request, "fmri")
    patterns = _patterns(request)
    images = _image_files(request.source)
    subjects = {s.label: s for s in files.find_subjects(request.source, files.FMRI_SITES)}
    labels = sorted({*subjects, *images})
    # Reading headers is most of the planning, so other people's are left unread.
    chosen = [label for label in labels if label == request.subject] or labels
    seen: list[bf.Scan] = []
    for label in chosen:
        scans, findings = anatomy.read_scans(request, label, images.get(label, ()))
        subject = subjects.get(label, files.Subject(label))
        yield from (*subject.findings, *findings)
        yield from _Person(request, subject, patterns).plan(scans)
        # Enough to tell which rules were used, without holding everybody's headers.
        rules = anatomy.image_session(request, label).rules
        seen += {bf.rule_for(scan, rules): scan for scan in scans}.values()
    if seen and chosen == labels:
        yield from (
            f.at(request.study_file or request.source) for f in bf.unused_rules(rules, seen)
        )
    if "mriqc" in request.options:
        message = "The MRIQC table is not part of the conversion."
        fix = "Give it to 'bidsforge qc' or 'bidsforge validate', with --set mriqc=FILE."
        yield bf.Finding.info("cogitate.motion-table", message, fix)


def _patterns(request: bf.Request) -> dict[str, re.Pattern[str]]:
    patterns = {}
    for role in _SUFFIXES:
        text = request.options["patterns"][role]
        with request.blaming("patterns", role):
            try:
                patterns[role] = re.compile(text, re.IGNORECASE)
            except re.error as error:
                message = f"patterns.{role} is not a regular expression: {error}."
                raise bf.BidsforgeError("study.invalid", message, "Correct it.") from None
            if role == "run" and patterns[role].groups != 1:
                message = "patterns.run must have one group, around the run's number."
                raise bf.BidsforgeError("study.invalid", message, r"For example: DurR(\d+)")
    return patterns


def _image_files(source: Path) -> dict[str, list[Path]]:
    """The tree is not documented, so all that lies under a person's id is looked at."""
    found = defaultdict(list)
    for path in bf.find_files(source):
        if path.suffix.lower() in _NO_IMAGE or any(map(_LATER_VISIT.fullmatch, path.parts)):
            continue
        subject = files.subject_in(path.absolute())
        if subject and files.site_of(subject) in files.FMRI_SITES:
            found[subject].append(path)
    return found


class _Person:
    def __init__(
        self, request: bf.Request, subject: files.Subject, patterns: Mapping[str, re.Pattern[str]]
    ) -> None:
        self.subject, self.patterns, self.logs = subject, patterns, subject.logs()
        self.session = replace(anatomy.image_session(request, subject.label), stopped_by_hand=True)
        self.takes: dict[int, Sequence[Take]] = {}
        self.runs: dict[int, list[bf.Acquisition]] = defaultdict(list)
        #: What each scan is passed on as; None leaves it out.
        self.named: dict[bf.Scan, bf.Scan | None] = {}

    def plan(self, scans: Sequence[bf.Scan]) -> Iterator[bf.PlanItem]:
        yield from self._read_logs()
        rules = self.session.rules
        scans = [bf.rule_for(scan, rules).timed(scan) for scan in scans]
        for acquisition in bf.find_acquisitions(
            [s for s in scans if not bf.rule_for(s, rules).skip], rules
        ):
            self._recognise(acquisition)
        leads = {
            run: [a.lead for a in found if not a.lead.is_reference]
            for run, found in self.runs.items()
        }
        pairing, pairs = Pairing(leads, self.takes), []
        for run in sorted({*self.runs, *self.logs}):
            found = list(pairing.pairs(run))
            own = [item for item in found if isinstance(item, Pair)]
            yield from (item for item in found if isinstance(item, bf.Finding))
            yield from self._name_run(run, own)
            pairs += own
        yield from self._absences({run for run in leads if leads[run]})
        kept = [named for scan in scans if (named := self.named.get(scan, scan))]
        items = list(self.session.plan(kept))
        recordings = [self._with_task(i, pairs) for i in items if isinstance(i, bf.Recording)]
        yield from (item for item in items if not isinstance(item, bf.Recording))
        yield from recordings
        yield from self._unused_eye_files(recordings)
        if recordings and not any(recording.name.suffix == "T1w" for recording in recordings):
            message = "No series was taken as the T1w image."
            fix = "If there is one, such as a defaced copy, name it with a rule under 'series'."
            yield bf.Finding.warning("cogitate.no-anatomy", message, fix, self.subject.label)

    def _read_logs(self) -> Iterator[bf.PlanItem]:
        for run, paths in self.logs.items():
            try:
                self.takes[run] = read_takes(paths)
            except bf.BidsforgeError as error:
                yield replace(error.finding, message=f"{error.finding.message} No events are made.")
            else:
                name = bf.BidsName(self.subject.label, files.SESSION, TASK, str(run))
                yield log_table(paths, name)

    def _recognise(self, acquisition: bf.Acquisition) -> None:
        lead = acquisition.lead
        rule = bf.rule_for(lead, self.session.rules)
        if rule.entities.get("task") == TASK and "run" in rule.entities:
            self.runs[int(rule.entities["run"])].append(acquisition)
        elif not rule.suffix and "task" not in rule.entities and not bf.why_skipped(lead):
            matches = ((role, p.search(lead.description)) for role, p in self.patterns.items())
            role, match = next(((role, match) for role, match in matches if match), ("", None))
            if match and role == "run" and (match[1] or "").isdecimal():
                self.runs[int(rule.entities.get("run", match[1]))].append(acquisition)
            elif match and role != "run":
                self.named |= {s: replace(s, suffix=_SUFFIXES[role]) for s in acquisition.scans}

    def _name_run(self, run: int, pairs: Sequence[Pair]) -> Iterator[bf.Finding]:
        for acquisition in self.runs.get(run, ()):
            lead = acquisition.lead
            pair = next((pair for pair in pairs if pair.scan is lead), None)
            if pair is None:
                self.named |= dict.fromkeys(acquisition.scans)
                message = (
                    f"{lead.label} is left out: it is not the attempt at run {run} that stands."
                )
                fix = "To keep it, give it another task with a rule under 'series'."
                yield bf.Finding.warning("cogitate.abandoned-scan", message, fix, lead.path)
                continue
            labels = {"task": TASK, "run": str(run), "acq": _part_label(pair)}
            self.named |= {s: replace(s.labelled(labels), suffix="bold") for s in acquisition.scans}
            if pair.part:
                message = (
                    f"Run {run} was resumed in a new scan; {lead.label} is acq-{labels['acq']}."
                )
                fix = "Analyse it as a run of its own."
                yield bf.Finding.warning("cogitate.resumed-run", message, fix, lead.path)
            if not math.isclose(step(lead), REPETITION_TIME, abs_tol=1e-3):
                message = f"{lead.label} does not have the protocol's TR of {REPETITION_TIME} s."
                fix = f"Its events start {DUMMY_VOLUMES} of its own volumes in. Check the series."
                yield bf.Finding.warning("cogitate.repetition-time", message, fix, lead.path)

    def _absences(self, scanned: set[int]) -> Iterator[bf.Finding]:
        label = self.subject.label
        logged = {run for run in self.logs if self.takes.get(run, True)}
        if runs := sorted(scanned - logged):
            message = f"Run {bf.listing(runs)} has no log, and so no events."
            fix = f"Add {label}_Beh_1_RawDurR{runs[0]}.csv to the source."
            yield bf.Finding.warning("cogitate.no-log", message, fix, label)
        if runs := sorted(logged - scanned):
            message = f"Run {bf.listing(runs)} has a log, but no series has its name."
            fix = "Set patterns.run, or name the series with a rule under 'series'."
            yield bf.Finding.warning("cogitate.no-scan", message, fix, label)
        if runs := [run for run in _RUNS if run not in scanned | logged]:
            message = f"There is nothing of run {bf.listing(runs)}."
            yield bf.Finding.info("cogitate.no-scan", message, "Check the download.", label)

    def _with_task(self, recording: bf.Recording, pairs: Sequence[Pair]) -> bf.Recording:
        if recording.name.task != TASK:
            return recording
        recording = replace(recording, sidecar={**description.TASK, **recording.sidecar})
        pair = next((pair for pair in pairs if pair.scan.source == recording.source), None)
        if pair is None or pair.take is None:
            return recording
        logged = Logged(
            self.logs[pair.run],
            pair.take,
            self._eye_files(pair),
            step(pair.scan),
            pair.scan.volumes,
            is_main=not pair.part,
        )
        return replace(recording, details=logged)

    def _eye_files(self, pair: Pair) -> tuple[Path, ...]:
        """Only its own attempt's: a replay repeats the codes, so another's could seem to fit."""
        paths = self.subject.eye_files().get(pair.run, ())
        log = self.takes[pair.run][pair.take or 0].rows[0].path
        if self.logs[pair.run] == (log,) and len(self.takes[pair.run]) == len(paths) == 1:
            return paths if _ending(log) or not _ending(paths[0]) else ()
        return tuple(path for path in paths if _is_same_attempt(path, log))

    def _unused_eye_files(self, recordings: Sequence[bf.Recording]) -> Iterator[bf.Finding]:
        logged = (r.details for r in recordings if isinstance(r.details, Logged))
        used = {path for each in logged for path in each.eye_files}
        for run, paths in self.subject.eye_files().items():
            for path in (path for path in paths if path not in used):
                yield bf.Finding.warning(
                    "cogitate.unused-eye-file",
                    f"It is left out: no scan of run {run} has the events of its attempt.",
                    "Nothing to do if that attempt was abandoned; else see the run's findings.",
                    path,
                )


def _ending(path: Path) -> tuple[str, int] | None:
    """How an attempt was broken off, and its number if the name has one."""
    name = files.parse_name(path)
    is_cut_short = name and name.restart in ("aborted", "interrupted")
    return (name.restart, name.attempt) if name and is_cut_short else None


def _is_same_attempt(eye_file: Path, log: Path) -> bool:
    ours, theirs = _ending(eye_file), _ending(log)
    return ours == theirs or bool(theirs and ours == (theirs[0], 0))


def _part_label(pair: Pair) -> str | None:
    return f"part{pair.part}" if pair.part else None
