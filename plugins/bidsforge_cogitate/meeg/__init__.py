"""COGITATE Experiment 1, M-EEG: MEGIN TRIUX recordings from Birmingham and Peking."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import bidsforge as bf
from bidsforge_cogitate import declaration, files


@bf.hookimpl
def bidsforge_site() -> bf.Site:
    return declaration.site("meeg", "COGITATE Experiment 1 (MEG with EEG)")


@bf.hookimpl
def bidsforge_detect(request: bf.Request) -> bool:
    return files.holds(request.source, files.MEEG_SITES, r"MEEG_V?1_.+\.fif")


@bf.hookimpl
def bidsforge_plan(request: bf.Request) -> Iterator[bf.PlanItem]:
    from bidsforge_cogitate.meeg import release

    return declaration.completed(request, release.plan(request))


@bf.hookimpl
def bidsforge_decode(
    recording: bf.Recording, content: bf.Content, events: bf.Events
) -> Iterator[bf.DecodeItem]:
    from bidsforge_cogitate import eyetracking
    from bidsforge_cogitate.meeg import release
    from bidsforge_cogitate.meeg.labelling import labelled, sent_codes

    beside = recording.details
    if isinstance(beside, release.Companions) and isinstance(content, bf.Signal):
        codes = sent_codes(events, beside.logs)
        eyes = eyetracking.Run(beside.eyes, [(c.onset, c.value) for c in codes if c.value])
        duration = content.header.duration
        events = labelled(events, duration, beside.run, beside.logs, per_trigger=beside.per_trigger)
        yield from eyetracking.attach(recording, events, [eyes])


@bf.hookimpl
def bidsforge_checks(dataset: bf.Dataset) -> Iterator[bf.Finding]:
    from bidsforge_cogitate.meeg import maxwell

    if dataset.options.get("maxwell"):
        yield from maxwell.findings(dataset)


@bf.hookimpl
def bidsforge_metrics(dataset: bf.Dataset, subject: str) -> dict[str, bf.Cell]:
    from bidsforge_cogitate.meeg import maxwell
    from bidsforge_cogitate.meeg.labelling import trials_from_values
    from bidsforge_cogitate.performance import behaviour_metrics, performance

    tables = dataset.events(subject=subject, task="dur")
    if tables and not any("event_type" in table.columns for table in tables):
        metrics = performance(row for table in tables for row in trials_from_values(table))
    else:
        metrics = behaviour_metrics(dataset, subject)
    return metrics | (maxwell.metrics(dataset, subject) if dataset.options.get("maxwell") else {})


@bf.hookimpl
def bidsforge_simulate(directory: Path, subjects: int, seed: int) -> None:
    from bidsforge_cogitate.meeg.simulate import simulate

    simulate(directory, subjects, seed)
