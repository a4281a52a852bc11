"""The Beauchamp lab's ECoG: one MATLAB file a channel, and the lab's high-gamma analysis."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import bidsforge as bf
from bidsforge_beauchamp import blocks, high_gamma, metrics, onsets, release
from bidsforge_beauchamp.channels import BlockSignal


@bf.hookimpl
def bidsforge_site() -> bf.Site:
    return bf.Site(
        "beauchamp",
        "Beauchamp lab: audiovisual speech (ECoG)",
        options_schema=bf.bundled_schema("beauchamp/options"),
        participants_schema=bf.bundled_schema("beauchamp/participants"),
        qc_schema=bf.bundled_schema("beauchamp/qc"),
    )


@bf.hookimpl
def bidsforge_detect(request: bf.Request) -> bool:
    return any(bf.find_files(request.source, blocks.CHANNEL_FILE, depth=4))


@bf.hookimpl
def bidsforge_plan(request: bf.Request) -> Iterator[bf.PlanItem]:
    return release.plan(request)


@bf.hookimpl
def bidsforge_decode(recording: bf.Recording, content: BlockSignal) -> Iterator[bf.DecodeItem]:
    yield onsets.timed_events(recording.details, content)


@bf.hookimpl
def bidsforge_metrics(dataset: bf.Dataset, subject: str) -> dict[str, bf.Cell]:
    return metrics.trials(dataset, subject)


@bf.hookimpl
def bidsforge_pipelines() -> Iterator[bf.Pipeline]:
    yield high_gamma.PIPELINE


@bf.hookimpl
def bidsforge_simulate(directory: Path, subjects: int, seed: int) -> None:
    from bidsforge_beauchamp.simulate import simulate

    simulate(directory, subjects, seed)
