"""From a plugin's description to independent jobs, reading names and headers only."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path

from bidsforge.engine import dates
from bidsforge.engine.fingerprint import paths_in
from bidsforge.engine.ledger import key_of
from bidsforge.engine.people import (
    idle_settings,
    match_subjects,
    participants_schema,
    read_people,
    without_identifiers,
)
from bidsforge.engine.plugins import Plugin, Registry
from bidsforge.engine.study.copies import plan_copies, readme_text
from bidsforge.engine.study.labels import in_site_spelling, label_findings
from bidsforge.engine.study.phenotype import plan_phenotype
from bidsforge.findings import SEVERITIES, BidsforgeError, Finding, as_finding, suggest
from bidsforge.model import DatasetInfo, Json, Participants, PlanItem, Recording, Request, Site
from bidsforge.names import EMPTY_ROOM, BidsName
from bidsforge.privacy.policy import Privacy
from bidsforge.privacy.words import identifying_words, is_study_code
from bidsforge.readers.registry import is_folder_recording, without_secrets
from bidsforge.readers.source_folder import find_files
from bidsforge.tables.participants import People, describe_columns


@dataclass(frozen=True)
class Maker:
    """The plugin behind a job, as a worker finds it again. Only a site's jobs are decoded.

    ``parameters`` digests a pipeline's options, on which each of its outputs depends.
    ``extensions`` are the other plugins that decode, each with its version.
    """

    plugin: str
    version: str
    files: tuple[Path, ...] = ()
    decodes: bool = True
    parameters: str = ""
    extensions: tuple[str, ...] = ()

    @property
    def site(self) -> str | None:
        return self.plugin if self.decodes else None


@dataclass(frozen=True)
class Job:
    """One recording, with its name resolved. ``files`` are its source files.

    ``reader`` has those of the recording's reader settings that are no secret.
    """

    recording: Recording
    maker: Maker
    files: tuple[Path, ...] = ()
    privacy: Privacy = field(default_factory=Privacy)
    shifted_start: str | None = None
    label: str = ""
    reader: Json = field(default_factory=dict)

    @cached_property
    def key(self) -> str:
        return key_of(self.recording.name)

    @property
    def source(self) -> str:
        return self.label or (str(self.files[0]) if self.files else "")


@dataclass(frozen=True)
class Refusal:
    """A recording that planning ruled out."""

    name: BidsName
    finding: Finding


@dataclass(frozen=True)
class Plan:
    maker: Maker
    jobs: Sequence[Job] = ()
    refused: Sequence[Refusal] = ()
    findings: Sequence[Finding] = ()
    infos: Sequence[DatasetInfo] = ()
    people: People = field(default_factory=People)
    people_sidecar: Json = field(default_factory=dict)
    is_whole: bool = False


def plan_conversion(
    registry: Registry, plugin: Plugin, request: Request, out: Path, *, debug: bool = False
) -> Plan:
    assert plugin.site
    request = in_site_spelling(request, plugin.site)
    items: list[PlanItem] = plugin.call("bidsforge_plan", request=request)
    found = [item for item in items if isinstance(item, Recording)]
    recordings = [_configured(recording, plugin, request) for recording in found]
    tables = [item.table for item in items if isinstance(item, Participants)]
    selected = _with_empty_rooms(_select(recordings, request, items), recordings)
    subjects = {recording.name.subject for recording in selected if recording.name.subject}
    people = match_subjects(read_people(tables, plugin.site, request), subjects)
    schema = participants_schema(plugin.site, request)
    planner = Planner(registry, _maker(registry, plugin), out, debug=debug)
    planner.deidentify(recordings, selected, request, people)
    planner.link_empty_rooms()
    people = planner.cleaned(people, request)
    return replace(
        planner.plan(
            [
                *items,
                *label_findings(found, request),
                DatasetInfo(request.options.get("dataset", {}), readme_text(request)),
                *planner.add_study_files(plugin.site, request, people),
                *people.table.findings,
                *idle_settings(people, request),
                *registry.failures.values(),
            ]
        ),
        people=people,
        people_sidecar=describe_columns(
            people.table.columns, schema.properties if schema else {}, people.units
        ),
        is_whole=request.source.is_dir()
        and not is_folder_recording(request.source, registry.formats)
        and not (request.subject or request.session or request.task or request.datatype),
    )


def _maker(registry: Registry, plugin: Plugin) -> Maker:
    others = [p for p in registry.active(()) if p.has("bidsforge_decode")]
    extensions = tuple(f"{other.name} {other.version}" for other in others)
    return Maker(plugin.name, plugin.version, registry.files, extensions=extensions)


def _configured(recording: Recording, plugin: Plugin, request: Request) -> Recording:
    """The recording under the options that every plugin has."""

    def published(name: BidsName) -> BidsName:
        return name.replace(subject=request.published(name.subject)) if name.subject else name

    options = {k: v for k, v in {**request.options, **recording.options}.items() if v is not None}
    added = {key: options[key] for key in plugin.added_options if key in options}
    return replace(
        recording,
        name=published(recording.name),
        signal_format=options.get("signal_format", recording.signal_format),
        allow_truncated=options.get("allow_truncated", recording.allow_truncated),
        empty_room=recording.empty_room and published(recording.empty_room),
        options={**added, **recording.options},
    )


def _with_empty_rooms(selected: list[Recording], everything: list[Recording]) -> list[Recording]:
    """An empty room that is nobody's comes along with the runs that link to it."""
    linked = {str(r.empty_room) for r in selected if r.empty_room}
    chosen = set(map(id, selected))
    return [
        r
        for r in everything
        if id(r) in chosen or (r.name.subject == EMPTY_ROOM and str(r.name) in linked)
    ]


def _select(
    recordings: list[Recording], request: Request, items: list[PlanItem]
) -> list[Recording]:
    if not recordings:
        problems = sorted(
            (i for i in items if isinstance(i, Finding)), key=lambda f: SEVERITIES.index(f.severity)
        )
        if problems and problems[0].severity == "error":
            raise BidsforgeError.from_finding(problems[0].at(request.source))
        fix = " ".join(map(str, problems[:2])) or "Check the source and --plugin."
        raise BidsforgeError("plan.empty", "No recording was found.", fix, request.source)
    for entity in ("subject", "session", "task", "datatype"):
        if (wanted := getattr(request, entity)) is None:
            continue
        if entity == "subject":
            wanted = request.published(wanted)
        found = {label for r in recordings if (label := getattr(r.name, entity))}
        if wanted not in found and (found or entity != "task"):
            message = f"No recording has the {entity} '{wanted}'."
            raise BidsforgeError(
                "plan.empty", message, suggest(wanted, sorted(found)), request.source
            )
        # What has no such label, like an anatomical scan or a session's table, comes along.
        recordings = [r for r in recordings if getattr(r.name, entity) in (wanted, None, "")]
    return recordings


class Planner:
    """Opens recordings by their headers, and collects the jobs and the refusals."""

    def __init__(self, registry: Registry, maker: Maker, out: Path, *, debug: bool) -> None:
        self.registry, self.maker, self.out, self.debug = registry, maker, out, debug
        self.jobs: list[Job] = []
        self.refused: list[Refusal] = []
        self.findings: list[Finding] = []
        self._privacies: dict[str | None, Privacy] = {}
        self._unopened: dict[str | None, list[Recording]] = defaultdict(list)

    def keep_identifiers(self, recordings: Iterable[Recording]) -> None:
        for recording in recordings:
            if inspected := self._inspect(recording, report=True):
                self.jobs.append(replace(inspected[0], privacy=Privacy(keep=True)))

    def deidentify(
        self,
        everything: list[Recording],
        selected: list[Recording],
        request: Request,
        people: People,
    ) -> None:
        """Unselected recordings of the same people are opened too: they decide the shift."""
        if request.keep_identifiers:
            self.keep_identifiers(selected)
            return
        circle_of = dates.circles(everything)
        chosen = set(map(id, selected))
        wanted = {circle_of[recording.name.subject or ""] for recording in selected}
        members: dict[str, list[tuple[Job | None, dates.Dated]]] = defaultdict(list)
        for recording in everything:
            circle, is_chosen = circle_of[recording.name.subject or ""], id(recording) in chosen
            if circle not in wanted:
                self._unopened[recording.name.subject].append(recording)
            elif inspected := self._inspect(recording, report=is_chosen):
                job, dated = inspected
                words = _words(dated.identifiers, recording.name.subject, request, people)
                dated = replace(dated, identifiers=words, is_selected=is_chosen)
                members[circle].append((job if is_chosen else None, dated))
        for group in members.values():
            self._add_circle(group, request.options)

    def cleaned(self, people: People, request: Request) -> People:
        """A table of people, each row without what is known of that person."""
        if request.keep_identifiers:
            return people

        def privacy_of(subject: str) -> Privacy:
            # Whoever is in the dataset and not in this call has their row written too.
            is_present = (self.out / f"sub-{subject}").is_dir()
            unopened = self._unopened[subject] if is_present else ()
            dated = [found[1] for r in unopened if (found := self._inspect(r, report=False))]
            known = self._privacies.get(subject, Privacy(spared=_spared(request.options)))
            words = _words(
                known.words.union(*(d.identifiers for d in dated)), subject, request, people
            )
            days = known.days | {d.start.date() for d in dated if d.start}
            return replace(
                known, words=frozenset(w for w in words if not is_study_code(w, subject)), days=days
            )

        return without_identifiers(people, privacy_of)

    def link_empty_rooms(self) -> None:
        """A link to a file that this call leaves out would make the dataset invalid."""
        names = (job.recording.name for job in self.jobs)
        planned = {name.replace(suffix="").stem: name for name in names if name.suffix == "meg"}
        for n, job in enumerate(self.jobs):
            run = job.recording
            if run.empty_room and run.name.datatype == "meg":
                room = planned.get(run.empty_room.replace(suffix="").stem)
                link = {"AssociatedEmptyRoom": f"bids::{room}"} if room else {}
                self.jobs[n] = replace(job, recording=replace(run, sidecar={**link, **run.sidecar}))

    def add_study_files(self, site: Site, request: Request, people: People) -> list[PlanItem]:
        """Plan what the study file adds beside the recordings. No plugin decodes it."""
        subjects = {job.recording.name.subject or "" for job in self.jobs} - {""}
        subjects |= {folder.name.removeprefix("sub-") for folder in self.out.glob("sub-*/")}
        clean = partial(self.cleaned, request=request)
        items = [*plan_copies(request), *plan_phenotype(site, request, subjects, clean)]
        own = Planner(self.registry, replace(self.maker, decodes=False), self.out, debug=self.debug)
        files = [item for item in items if isinstance(item, Recording) and self.jobs]
        own.deidentify(files, files, request, people)
        self.jobs += own.jobs
        self.refused += own.refused
        return items

    def _add_circle(self, members: list[tuple[Job | None, dates.Dated]], options: Json) -> None:
        found = dates.privacies([dated for _, dated in members], self.out, options.get("first_day"))
        for (job, dated), (privacy, finding) in zip(members, found, strict=True):
            privacy = self._privacies[dated.name.subject] = replace(
                privacy, spared=_spared(options)
            )
            if job:
                start = privacy.date(dated.start).isoformat() if dated.start else None
                self.jobs.append(replace(job, privacy=privacy, shifted_start=start))
                self.findings += filter(None, (finding, _named_after_someone(job, privacy)))

    def _inspect(self, recording: Recording, *, report: bool) -> tuple[Job, dates.Dated] | None:
        stated = paths_in(recording.source)
        try:
            content = self.registry.open(recording)
            name = content.resolve(recording)
        except Exception as error:
            if self.debug and not isinstance(error, BidsforgeError):
                raise
            if report:
                finding = as_finding(error, stated[0] if stated else str(recording.name))
                self.refused.append(Refusal(recording.name, finding))
            return None
        files = tuple(dict.fromkeys([*_whole_folder(recording.source), *content.files, *stated]))
        dated = dates.Dated(name, content.start, content.identifiers | recording.identifiers)
        reader = without_secrets(recording.reader, self.registry.formats)
        named = replace(recording, name=name)
        return Job(named, self.maker, files, label=content.label, reader=reader), dated

    def plan(self, items: Sequence[PlanItem]) -> Plan:
        _refuse_collisions(self.jobs)
        return Plan(
            self.maker,
            self.jobs,
            self.refused,
            [*(item for item in items if isinstance(item, Finding)), *self.findings],
            [item for item in items if isinstance(item, DatasetInfo)],
        )


def _spared(options: Json) -> frozenset[str]:
    return frozenset(
        word for text in options.get("keep_text", ()) for word in (text, *text.split())
    )


def _words(
    found: frozenset[str], subject: str | None, request: Request, people: People
) -> frozenset[str]:
    """With those of the table of people and of ``remove_text``, less those of ``keep_text``."""
    given = identifying_words(*request.options.get("remove_text", ()))
    spared = {word.casefold() for word in _spared(request.options)}
    words = found | given | people.names.get(f"sub-{subject}", frozenset())
    return frozenset(word for word in words if word.casefold() not in spared)


def _whole_folder(source: object) -> list[Path]:
    """A recording that is a folder goes by its name, and changes when any file in it does."""
    return [source, *find_files(source)] if isinstance(source, Path) and source.is_dir() else []


def _named_after_someone(job: Job, privacy: Privacy) -> Finding | None:
    labels = job.recording.name.all_entities()
    names = {word.casefold() for word in privacy.words if word.isalpha() and len(word) > 2}
    parts = {
        p.casefold()
        for label in labels.values()
        for p in (label, *re.findall("[A-Z]?[a-z]+", label))
    }
    if not names & parts:
        return None
    message = "One of its labels is a word from the header's identity fields, and may be a name."
    fix = "Choose other labels; if the word is no name, list it under keep_text."
    return Finding.warning("privacy.file-name", message, fix, job.source)


def _refuse_collisions(jobs: Sequence[Job]) -> None:
    """Case is ignored, since the dataset may be copied to a disk that ignores it."""
    seen: dict[str, Job] = {}
    folders: dict[str, str] = {}
    for job in jobs:
        if (other := seen.setdefault(job.key.casefold(), job)) is not job:
            raise BidsforgeError(
                "plan.collision",
                f"{other.source or 'One source'} and {job.source or 'another'} would both become "
                f"{job.key}. Nothing was written.",
                "Tell them apart with a run, session or acq label.",
            )
        folder = str(job.recording.name.replace(datatype="").path.parent)
        if (spelled := folders.setdefault(folder.casefold(), folder)) != folder:
            message = (
                f"The folders {spelled} and {folder} differ only in case. Nothing was written."
            )
            raise BidsforgeError("plan.collision", message, "Spell the labels one way.")
