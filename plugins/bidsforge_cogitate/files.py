"""Subject ids, and the release's files by name.

The zip bundle, the XNAT download and the consortium's own tree have different folders, but in all
three a file's name gives its subject, modality, visit and run. So folders are never consulted.
"""

from __future__ import annotations

import filecmp
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import bidsforge as bf

SESSION = "1"
#: The second letter of an id names the site.
MEEG_SITES, FMRI_SITES, IEEG_SITES = "AB", "CD", "EFG"
#: Folders between a download and its files: the zip bundle alone nests nine deep.
DETECT_DEPTH = 11

_ID = re.compile(r"(?:sub-)?[CS]([A-Z]\d{3})", re.IGNORECASE)
_NAME = re.compile(
    r"(?:sub-)?(?P<id>[CS][A-Z]\d{3})_(?P<modality>MEEG|ECoG|Beh|ET|MR)_V?(?P<visit>\d)_"
    r"(?P<context>[A-Z_]+?)(?:(?<=Dur)R(?P<run>\d+)|R?(?P<repeat>\d+))?(?:-(?P<part>\d+))?"
    r"(?:_(?P<restart>ABORTED|INTERRUPTED|RESTARTED|RESTART)(?:_(?P<attempt>\d+))?)?"
    r"(?P<extension>\.[A-Z]+)",
    re.IGNORECASE,
)
_NOT_CONVERTED = re.compile(
    r"_(TrigDur|SumDur|Valid_sum|CRF|EXQU|laplace_mapping|atlas-)", re.IGNORECASE
)


def subject_label(text: str) -> str:
    """SA101 (the consortium's own id), CA101 and sub-CA101 are one person: CA101."""
    match = _ID.fullmatch(text.strip())
    return f"C{match[1].upper()}" if match else text


def site_of(subject: str) -> str:
    return subject[1]


def subject_in(path: Path) -> str | None:
    """The subject that a file's name begins with, or else its nearest folder's."""
    matches = (_ID.match(part) for part in reversed(path.parts))
    return next((subject_label(match[0]) for match in matches if match), None)


@dataclass(frozen=True)
class ReleaseFile:
    """What a name such as ``CA124_Beh_1_RawDurR2_ABORTED_1.csv`` says, in lower case.

    ``modality`` is ``meeg``, ``ecog``, ``beh``, ``et`` or ``mr``. ``context`` is ``dur``,
    ``rawdur`` (a log), ``trigdur``, ``restineo``, ``rnoise``, ``fingerloc`` and so on. ``part`` is
    the 1 of ``DurR4-1``. ``restart`` is empty, ``aborted``, ``interrupted`` or ``restarted``.
    """

    path: Path
    subject: str
    modality: str
    visit: int
    context: str
    run: int | None = None
    part: int = 0
    restart: str = ""
    attempt: int = 0
    extension: str = ""

    @property
    def order(self) -> tuple[int, int, bool, int, str]:
        """Sorts a subject's files as they were written: what was cut short comes first."""
        is_final = self.restart in ("", "restarted")
        return (self.run or 0, self.part, is_final, self.attempt, self.restart)


def parse_name(path: Path) -> ReleaseFile | None:
    if not (match := _NAME.fullmatch(path.name)):
        return None
    run, restart = match["run"] or match["repeat"], (match["restart"] or "").lower()
    return ReleaseFile(
        path,
        subject_label(match["id"]),
        match["modality"].lower(),
        int(match["visit"]),
        match["context"].lower(),
        int(run) if run else None,
        int(match["part"] or 0),
        "restarted" if restart == "restart" else restart,
        int(match["attempt"] or 0),
        match["extension"].lower(),
    )


@dataclass(frozen=True)
class Subject:
    """One person's files of visit 1, in the order in which they were written.

    ``others`` begin with the id but name no run: calibration, electrodes, forms.
    """

    label: str
    files: Sequence[ReleaseFile] = ()
    others: Sequence[Path] = ()
    findings: Sequence[bf.Finding] = field(default=())

    @property
    def site(self) -> str:
        return site_of(self.label)

    def select(self, modality: str, context: str, *extensions: str) -> list[ReleaseFile]:
        return [
            file
            for file in self.files
            if (file.modality, file.context) == (modality, context) and file.extension in extensions
        ]

    def logs(self) -> dict[int, tuple[Path, ...]]:
        """The behavioural logs, by run."""
        return by_run(self.select("beh", "rawdur", ".csv"))

    def eye_files(self) -> dict[int, tuple[Path, ...]]:
        """The main task's EyeLink or Tobii files, by run."""
        return by_run(self.select("et", "dur", ".asc", ".csv"))

    def other(self, pattern: str) -> list[Path]:
        """Those of ``others`` whose name ends in this regular expression, in any case."""
        return [path for path in self.others if re.search(f"(?i)(?:{pattern})$", path.name)]

    def unknown(self, used: Iterable[Path], *extensions: str) -> list[str]:
        """The names of files of these kinds that are neither used nor known to be left out."""
        known = {path.name for path in used}
        paths = (*(file.path for file in self.files), *self.others)
        names = {path.name for path in paths if path.suffix.lower() in extensions}
        return sorted(name for name in names - known if not _NOT_CONVERTED.search(name))

    def one(self, pattern: str) -> Path | bf.Finding | None:
        """Like ``other``, for a file of which there is one; a finding if its copies differ."""
        found = self.other(pattern)
        return (_conflict(found) or found[0]) if found else None


def by_run(files: Iterable[ReleaseFile]) -> dict[int, tuple[Path, ...]]:
    runs: dict[int, tuple[Path, ...]] = defaultdict(tuple)
    for file in files:
        if file.run is not None:
            runs[file.run] += (file.path,)
    return dict(runs)


def holds(source: Path, sites: str, rest_of_name: str) -> bool:
    """For detection: whether some file's name is an id of these sites and then this pattern."""
    pattern = rf"(sub-)?[CS][{sites}]\d{{3}}_{rest_of_name}"
    return any(bf.find_files(source, pattern, DETECT_DEPTH))


def find_subjects(source: Path, sites: str) -> list[Subject]:
    """Everyone from these sites who has a file below ``source``."""
    paths = defaultdict(list)
    for path in bf.find_files(source, rf"(sub-)?[CS][{sites}]\d{{3}}[_.-].*"):
        paths[subject_in(path) or ""].append(path)
    return [_subject(label, paths[label]) for label in sorted(paths)]


def _subject(label: str, paths: list[Path]) -> Subject:
    parsed = {path: parse_name(path) for path in paths}
    named = [file for file in parsed.values() if file]
    findings = []
    if later := [file.path.name for file in named if file.visit > 1]:
        message = f"Left out, as they are not of Experiment 1: {bf.listing(later, 3)}."
        findings.append(bf.Finding.info("cogitate.other-visit", message, "Nothing to do.", label))
    if passed_over := sorted({path.name for path in paths if _NOT_CONVERTED.search(path.name)}):
        message = f"Not converted: {bf.listing(passed_over, 40)}."
        fix = (
            "Trigger logs, summaries, forms and channel maps have no place in BIDS. If you copy "
            "them to sourcedata, look for names and dates first."
        )
        findings.append(bf.Finding.info("cogitate.not-converted", message, fix, label))
    files = []
    for file in _without_copies([file for file in named if file.visit == 1]):
        if isinstance(file, bf.Finding):
            findings.append(file)
        else:
            files.append(file)
    others = [path for path, file in parsed.items() if file is None]
    return Subject(label, sorted(files, key=lambda file: file.order), others, findings)


def _without_copies(files: list[ReleaseFile]) -> Iterator[ReleaseFile | bf.Finding]:
    """Two downloads may lie side by side. If their files differ, either could be the right one."""
    alike = defaultdict(list)
    for file in files:
        alike[replace(file, path=Path())].append(file)
    return (_conflict([file.path for file in same]) or same[0] for same in alike.values())


def _conflict(copies: Sequence[Path]) -> bf.Finding | None:
    first, *others = copies
    if not (different := [other for other in others if not filecmp.cmp(first, other)]):
        return None
    message = f"{different[0]} is named as the same file, but differs. Neither was used."
    fix = "Move one of them out of the source."
    return bf.Finding.error("cogitate.conflicting-copies", message, fix, first)
