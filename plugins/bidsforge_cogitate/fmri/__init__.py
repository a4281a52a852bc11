"""The COGITATE fMRI release: Experiment 1 at two sites, eight runs a person."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import bidsforge as bf
from bidsforge_cogitate import declaration, files


@bf.hookimpl
def bidsforge_site() -> bf.Site:
    return declaration.site("fmri", "COGITATE Experiment 1 (fMRI)")


@bf.hookimpl
def bidsforge_detect(request: bf.Request) -> bool:
    return files.holds(request.source, files.FMRI_SITES, r"Beh_V?1_RawDurR\d.*\.csv")


@bf.hookimpl
def bidsforge_plan(request: bf.Request) -> Iterator[bf.PlanItem]:
    from bidsforge_cogitate.fmri.release import plan

    return declaration.completed(request, plan(request))


@bf.hookimpl
def bidsforge_decode(recording: bf.Recording) -> Iterator[bf.DecodeItem]:
    from bidsforge_cogitate.fmri.events import decode

    return decode(recording)


@bf.hookimpl
def bidsforge_metrics(dataset: bf.Dataset, subject: str) -> dict[str, bf.Cell]:
    from bidsforge_cogitate.fmri.motion import motion_metrics
    from bidsforge_cogitate.performance import behaviour_metrics

    return {**behaviour_metrics(dataset, subject), **motion_metrics(dataset, subject)}


@bf.hookimpl
def bidsforge_checks(dataset: bf.Dataset) -> Iterator[bf.Finding]:
    from bidsforge_cogitate.fmri.motion import check_table

    return check_table(dataset)


@bf.hookimpl
def bidsforge_simulate(directory: Path, subjects: int, seed: int) -> None:
    from bidsforge_cogitate.fmri.simulate import simulate

    simulate(directory, subjects, seed)
