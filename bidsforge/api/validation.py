"""Validating a dataset, judging its participants, and cleaning a demographics table."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from bidsforge.api.adoption import check_scope, with_baseline
from bidsforge.api.conversion import Location, open_dataset, prepare
from bidsforge.checks.adoption.baseline import (
    read_baseline,
)
from bidsforge.checks.adoption.scope import scope_of
from bidsforge.checks.adoption.validator_config import is_validator_config
from bidsforge.checks.context import readable
from bidsforge.checks.grading import regrade
from bidsforge.checks.participants import check_participants_table
from bidsforge.checks.qc import Qc
from bidsforge.checks.suite import Validation, checking_plugins, measure, run_checks
from bidsforge.engine import people as rules
from bidsforge.engine.conversion_plan import plan_conversion
from bidsforge.engine.dataset import DataFile, Dataset
from bidsforge.engine.merge import read_object
from bidsforge.engine.options import Study
from bidsforge.engine.plan import Plan
from bidsforge.engine.plugins import Plugin, choose_plugin
from bidsforge.findings import BidsforgeError, Finding
from bidsforge.mending.planning import marked_fixable
from bidsforge.modalities.ephys.signal import Signal
from bidsforge.model import Json, Request, Site
from bidsforge.readers.registry import format_of, is_folder_recording, open_file, reader_settings
from bidsforge.schema import Schema
from bidsforge.tables.participants import People, read_participants


def validate(
    dataset: Location,
    *,
    plugin: str | Path | None = None,
    participants_schema: Location | None = None,
    qc_schema: Location | None = None,
    source: Location | None = None,
    config: Location | None = None,
    options: Json | None = None,
    subject: str | Sequence[str] | None = None,
    session: str | None = None,
    task: str | None = None,
    readers: bool = False,
    changed: str | None = None,
    baseline: Location | None = None,
    write_baseline: Location | None = None,
    validator_config: Location | None = None,
) -> Validation:
    """Check any BIDS dataset, without writing into it.

    The plugin is the one that converted it, unless named. ``subject``, ``session`` and ``task``
    say what ``source`` is, as they do in ``convert``. With ``readers``, pybids, mne-bids and
    nibabel open the dataset. A ``source`` implies that, and other libraries read it too.

    Without a ``source``, ``subject`` names the subjects to check, and ``changed`` adds those on
    whom the changes since that git ref bear. The findings in the file ``baseline`` do not fail;
    ``write_baseline`` writes such a file. ``validator_config`` is the official validator's.
    """
    _keep_freed_blocks()
    subjects = [subject] if isinstance(subject, str) else list(subject or ())
    check_scope(subjects, changed, source, write_baseline)
    known = read_baseline(Path(baseline)) if baseline else None
    if config and not validator_config and is_validator_config(Path(config)):
        config, validator_config = None, config
    theirs = Path(validator_config) if validator_config else None
    if theirs:
        read_object(theirs)
    setting = _Setting.load(dataset, plugin, config, options, source)
    if source is None and (subjects or changed is not None):
        files = (setting.request.study_file, theirs, participants_schema, qc_schema)
        settings = [Path(file) for file in files if file]
        scope = scope_of(
            setting.dataset, subjects, changed, settings, Path(baseline) if baseline else None
        )
        setting = replace(setting, dataset=scope)
    plan = None
    if source is not None:
        labels = Request(Path(), subject=next(iter(subjects), None), session=session, task=task)
        plan = _plan_source(setting, source, labels, plugin, options)
    result = run_checks(
        setting.dataset,
        checking_plugins(setting.dataset, (site.name for site in setting.sites)),
        _schema(participants_schema)
        or rules.participants_schema(setting.site_with("participants_schema"), setting.request),
        setting.criteria(qc_schema),
        plan,
        setting.notes,
        with_readers=readers,
        validator_config=theirs,
        mark=partial(marked_fixable, setting.dataset),
    )
    return with_baseline(result, known, baseline, write_baseline)


def configured_dataset(root: Location, config: Location | None) -> Dataset:
    """With the options of its study file."""
    return _Setting.load(root, None, config, None, None).dataset


def qc(
    dataset: Location,
    *,
    plugin: str | Path | None = None,
    qc_schema: Location | None = None,
    config: Location | None = None,
    options: Json | None = None,
) -> Qc:
    """Measure each participant and hold them against the QC criteria."""
    setting = _Setting.load(dataset, plugin, config, options, None)
    plugins = checking_plugins(setting.dataset, (site.name for site in setting.sites))
    result = measure(setting.dataset, plugins, setting.criteria(qc_schema))
    return replace(result, findings=[*setting.notes, *result.findings])


def _keep_freed_blocks() -> None:
    """glibc reuses freed memory only up to the size of the largest block that it has seen freed.

    Fresh pages for each window of samples would nearly double the time of a comparison.
    """
    bytes(17 * 2**20)


def participants(
    table: Location,
    *,
    plugin: str | Path | None = None,
    sheet: str | None = None,
    participants_schema: Location | None = None,
    config: Location | None = None,
    options: Json | None = None,
    keep_identifiers: bool = False,
) -> People:
    """A demographics table as ``participants.tsv``, with its findings in ``table.findings``."""
    registry, name = choose_plugin(plugin)
    study = Study.load(Path(config) if config else None, (), options)
    name = name or study.options(None, strict=False).get("plugin")
    site = registry.site(name).site if name else None
    request = Request(Path(), study.options(None, strict=study.path is None), study_file=study.path)
    schema = _schema(participants_schema) or rules.participants_schema(site, request)
    how = rules.participant_rules(site, request.options)
    people = read_participants(
        Path(table),
        replace(how, sheet=sheet or how.sheet),
        declared=schema.properties if schema else (),
        keep_identifiers=keep_identifiers,
    )
    findings = [
        *people.table.findings,
        *(check_participants_table(people.table, schema) if schema else ()),
    ]
    graded = regrade(findings, request.options.get("rules", {}))
    return replace(people, table=replace(people.table, findings=graded))


def _schema(path: Location | None) -> Schema | None:
    return Schema(Path(path)) if path else None


@dataclass(frozen=True)
class _Setting:
    """A dataset, the sites that speak for it, and the study file's options."""

    dataset: Dataset
    sites: Sequence[Plugin]
    request: Request
    notes: Sequence[Finding]

    @classmethod
    def load(
        cls,
        root: Location,
        plugin: str | Path | None,
        config: Location | None,
        options: Json | None,
        source: Location | None,
    ) -> _Setting:
        registry, named = choose_plugin(plugin)
        dataset = open_dataset(root, registry)
        folders = [*([Path(source)] if source else []), dataset.root / "code", dataset.root]
        study = Study.load(Path(config) if config else None, folders, options)
        named = named or study.options(None, strict=False).get("plugin")
        wanted = [named] if named else _converted_by(dataset)
        sites = [registry.site(name) for name in wanted if named or name in registry.sites]
        own = sites[0].site.options_schema if len(sites) == 1 and sites[0].site else None
        dataset.options = study.options(own, strict=len(sites) == 1, partial=True)
        notes = [
            *registry.failures.values(),
            *(_absent(n) for n in wanted if n not in registry.plugins),
        ]
        request = Request(dataset.root, dataset.options, study_file=study.path)
        if named := dataset.options.get("hed_schemas"):
            dataset.options = {**dataset.options, "hed_schemas": list(map(request.path, named))}
        return cls(dataset, sites, request, notes)

    def site_with(self, schema: str) -> Site | None:
        """Schemas belong to one release, so a dataset mixed from several gets the defaults."""
        found = [p.site for p in self.sites if p.site and getattr(p.site, schema)]
        return found[0] if len(found) == 1 else None

    def criteria(self, path: Location | None) -> Schema | None:
        if named := self.request.options.get("qc_schema"):
            path = path or self.request.path(named)
        site = self.site_with("qc_schema")
        return _schema(path) or (Schema(site.qc_schema) if site and site.qc_schema else None)


def _converted_by(dataset: Dataset) -> list[str]:
    """From the ledger, or from the description where the ledger was not published."""
    with suppress(BidsforgeError):
        if names := dataset.ledger.state()["plugins"]:
            return list(names)
    makers = dataset.description.get("GeneratedBy")
    names = (
        [str(m.get("Name")) for m in makers if isinstance(m, dict)]
        if isinstance(makers, list)
        else []
    )
    return [name.removeprefix("bidsforge-") for name in names if name.startswith("bidsforge-")]


def _absent(name: str) -> Finding:
    message = (
        f"The plugin '{name}' made this dataset, and is not installed; its checks did not run."
    )
    return Finding.warning("plugin.absent", message, "Install it, or name its file with --plugin.")


def _plan_source(
    setting: _Setting,
    source: Location,
    labels: Request,
    plugin: str | Path | None,
    options: Json | None,
) -> Plan:
    only = setting.sites[0].name if len(setting.sites) == 1 else None
    registry, site, request = prepare(
        source, labels, plugin or only, setting.request.study_file, options or {}
    )
    if site.site and site.site.fallback and "recordings" not in request.options:
        request = _labelled(request, setting.dataset)
    return plan_conversion(registry, site, request, setting.dataset.root)


def _labelled(request: Request, dataset: Dataset) -> Request:
    """A source with no names of its own takes those of the recording that it evidently is."""
    given = {k: v for k in ("subject", "session", "task") if (v := getattr(request, k))}
    # CT has no place in BIDS, so a dataset may hold nothing but a derivative.
    roots = (
        [dataset] if dataset.subjects else map(Dataset, sorted(dataset.root.glob("derivatives/*/")))
    )
    files = [f for root in roots for f in root.find(**given) if f.name.subject and f.name.datatype]
    formats = dataset.registry.formats
    is_one = request.source.is_file() or is_folder_recording(request.source, formats)
    if is_one and format_of(request.source, formats):
        settings = reader_settings(request.source, request.options, formats)
        content = open_file(request.source, formats, settings)
        if isinstance(content, Signal):
            files = (
                _most_alike(content, dataset, (file for file, _ in readable(dataset, **given)))
                or files
            )
    labels = {}
    for key in ("subject", "session", "task", "datatype", "run"):
        found = {label for file in files if (label := getattr(file.name, key))}
        if len(found) == 1:
            labels[key] = found.pop()
    run = {"run": labels.pop("run")} if "run" in labels else {}
    return replace(request, options={**run, **request.options}, **labels)


def _most_alike(source: Signal, dataset: Dataset, files: Iterable[DataFile]) -> list[DataFile]:
    def likeness(file: DataFile) -> int:
        written = dataset.signal(file)
        if written.header.n_samples != source.header.n_samples:
            return 0
        a, b = (next(signal.physical_blocks([0]))[0, :64] for signal in (source, written))
        return 1 + int(a.shape == b.shape and np.allclose(a, b))

    scores = {file.relative: (likeness(file), file) for file in files}
    best = max((score for score, _ in scores.values()), default=0)
    return [file for score, file in scores.values() if score == best]
