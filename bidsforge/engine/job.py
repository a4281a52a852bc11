"""One job, in whichever process: read, decode, de-identify, stage."""

from __future__ import annotations

import shutil
import traceback
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from bidsforge.engine.fingerprint import paths_in
from bidsforge.engine.plan import Job
from bidsforge.engine.plugins import Registry, load_plugins
from bidsforge.events.codebooks.decode import decode_events
from bidsforge.findings import BidsforgeError, Finding, as_finding
from bidsforge.modalities.cleaning import cleaned_sidecar
from bidsforge.modalities.content import Content
from bidsforge.modalities.ephys.output_channels import merge_edits
from bidsforge.modalities.events_file import write_events
from bidsforge.modalities.ready_made import Bundle
from bidsforge.modalities.staging import Stage, StagedFile
from bidsforge.model import Amendment, DecodeItem, Events, Recording
from bidsforge.privacy.policy import Privacy


@dataclass(frozen=True)
class Task:
    """A job, where to stage it, and whether its data files are current already."""

    job: Job
    staging: Path
    reuse_data: bool = False


@dataclass(frozen=True)
class StagedPart:
    files: Mapping[str, StagedFile] = field(default_factory=dict)
    scans: Mapping[str, str | None] = field(default_factory=dict)


@dataclass(frozen=True)
class Staged:
    """What a task left in ``folder``. With a ``failure``, none of it is to be committed."""

    folder: Path | None = None
    data: StagedPart = StagedPart()
    sidecars: StagedPart = StagedPart()
    findings: Sequence[Finding] = ()
    failure: Finding | None = None
    traceback: str = ""


@dataclass(frozen=True)
class Decoded:
    """A recording as its plugin amended it, its final events, and what goes with it."""

    recording: Recording
    events: Events
    extras: Sequence[Recording]
    findings: Sequence[Finding]


def run_task(task: Task) -> Staged:
    """Never raises: whatever goes wrong is this recording's failure alone."""
    job = task.job
    # A folder for each attempt: a worker that was given up for dead may still be writing.
    # Its name is short, since Windows allows a path 260 characters.
    folder = task.staging / uuid.uuid4().hex[:10]
    data, sidecars = Stage(folder, job.privacy), Stage(folder, job.privacy)
    data.home = sidecars.home = job.home
    place = job.source or str(job.recording.name)
    try:
        folder.mkdir()
        registry = load_plugins(job.maker.files)
        content = registry.open(job.recording)
        data.privacy = sidecars.privacy = own_privacy(content, job.recording, job.privacy)
        if not task.reuse_data:
            content.write_data(job.recording, data)
        _describe(job.recording, content, registry, job.maker.site, sidecars)
    except Exception as error:
        shutil.rmtree(folder, ignore_errors=True)
        failure = as_finding(error, place)
        if Path(failure.path).is_relative_to(folder):
            failure = replace(failure, path=place)
        return Staged(failure=failure, traceback=traceback.format_exc())
    findings = [finding.at(place) for finding in (*data.findings, *sidecars.findings)]
    return Staged(
        folder,
        StagedPart(data.files, data.scans),
        StagedPart(sidecars.files, sidecars.scans),
        list(dict.fromkeys(findings)),
    )


def own_privacy(content: Content, recording: Recording, privacy: Privacy) -> Privacy:
    return privacy if privacy.keep else content.own_privacy(privacy, recording)


def decode(registry: Registry, site: str | None, recording: Recording, content: Content) -> Decoded:
    """The recorded events, through the codebook and then each active plugin's hook."""
    events = content.events(recording)
    if recording.codebook:
        events = decode_events(events, recording.codebook)
    others: list[DecodeItem] = list(content.extras(recording))
    for plugin in registry.decoders(site) if site else ():
        for item in plugin.call(
            "bidsforge_decode", recording=recording, content=content, events=events
        ):
            if isinstance(item, Events):
                events = item
            elif isinstance(item, Amendment):
                recording = _amended(recording, item, plugin.name)
            else:
                others.append(item)
    findings = [*(item for item in others if isinstance(item, Finding)), *events.findings]
    return Decoded(recording, events, [i for i in others if isinstance(i, Recording)], findings)


def _amended(recording: Recording, amendment: Amendment, plugin: str) -> Recording:
    if any(edit.name or edit.drop for edit in amendment.channels.values()):
        raise BidsforgeError(
            "plugin.broken",
            f"Plugin '{plugin}': an Amendment cannot rename or drop a channel.",
            "Do that in the Recording that bidsforge_plan yields.",
        )
    return replace(
        recording,
        sidecar={**recording.sidecar, **amendment.sidecar},
        channels=merge_edits(recording.channels, amendment.channels),
    )


def _describe(
    recording: Recording, content: Content, registry: Registry, site: str | None, stage: Stage
) -> None:
    """Write everything but the data files."""
    if not isinstance(content, Bundle):
        decoded = decode(registry, site, recording, content)
        sidecar, notes = cleaned_sidecar(decoded.recording.sidecar, stage.privacy)
        stage.findings += [*decoded.findings, *notes]
        content.write_sidecars(replace(decoded.recording, sidecar=sidecar), stage)
        write_events(decoded.events, recording.name, content.sample_rate(), stage)
    # A bundle's files are written as they come, so that only one is in memory at a time.
    for item in content.extras(recording) if isinstance(content, Bundle) else decoded.extras:
        if isinstance(item, Finding):
            stage.note(item)
        else:
            _write_extra(item, registry, stage)


def _write_extra(extra: Recording, registry: Registry, stage: Stage) -> None:
    """An extra that cannot be read is an error of its own; the recording is still written."""
    files, scans, privacy = dict(stage.files), dict(stage.scans), stage.privacy
    try:
        content = registry.open(extra)
        extra = replace(extra, name=content.resolve(extra))
        stage.privacy = own_privacy(content, extra, privacy)
        content.write_data(extra, stage)
        _describe(extra, content, registry, None, stage)
    except BidsforgeError as error:
        stage.files, stage.scans = files, scans
        stage.note(error.finding.at(next(iter(paths_in(extra.source)), "")))
    finally:
        stage.privacy = privacy
