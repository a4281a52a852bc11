"""The EEGManyPipelines release: recognition memory for scenes, 33 people, BioSemi EEG."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import bidsforge as bf
from bidsforge_eegmanypipelines import crosscheck, release


@bf.hookimpl
def bidsforge_site() -> bf.Site:
    return bf.Site(
        "eegmanypipelines",
        "EEGManyPipelines: recognition memory for scenes (EEG)",
        options_schema=bf.bundled_schema("eegmanypipelines/options"),
        participants=bf.ParticipantRules(label=release.subject_label),
    )


@bf.hookimpl
def bidsforge_detect(request: bf.Request) -> bool:
    return any(bf.find_files(request.source, release.RECORDING, depth=4))


@bf.hookimpl
def bidsforge_plan(request: bf.Request) -> Iterator[bf.PlanItem]:
    return release.plan(request)


@bf.hookimpl
def bidsforge_decode(
    recording: bf.Recording, content: bf.Signal, events: bf.Events
) -> Iterator[bf.DecodeItem]:
    return crosscheck.checked_events(recording, content, events)


@bf.hookimpl
def bidsforge_simulate(directory: Path, subjects: int, seed: int) -> None:
    from bidsforge_eegmanypipelines.simulate import simulate

    simulate(directory, subjects, seed)
