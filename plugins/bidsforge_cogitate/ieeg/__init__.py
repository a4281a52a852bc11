"""COGITATE Experiment 1, iEEG: patients in Boston, New York and Madison, timed by a photodiode."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import bidsforge as bf
from bidsforge_cogitate import declaration, files


@bf.hookimpl
def bidsforge_site() -> bf.Site:
    return declaration.site("ieeg", "COGITATE Experiment 1 (iEEG)")


@bf.hookimpl
def bidsforge_detect(request: bf.Request) -> bool:
    return files.holds(request.source, files.IEEG_SITES, r"ECoG_V?1_.+\.edf")


@bf.hookimpl
def bidsforge_plan(request: bf.Request) -> Iterator[bf.PlanItem]:
    from bidsforge_cogitate.ieeg import channels, contacts
    from bidsforge_cogitate.ieeg.release import plan

    return declaration.completed(request, plan(request), f"{contacts.FILES}|{channels.ANNOTATIONS}")


@bf.hookimpl
def bidsforge_decode(
    recording: bf.Recording, content: bf.Content, events: bf.Events
) -> Iterator[bf.DecodeItem]:
    from bidsforge_cogitate.ieeg.decoding import decode

    return decode(recording, content, events) if isinstance(content, bf.Signal) else iter(())


@bf.hookimpl
def bidsforge_metrics(dataset: bf.Dataset, subject: str) -> dict[str, bf.Cell]:
    from bidsforge_cogitate.performance import behaviour_metrics

    return behaviour_metrics(dataset, subject)


@bf.hookimpl
def bidsforge_simulate(directory: Path, subjects: int, seed: int) -> None:
    from bidsforge_cogitate.ieeg.simulate import simulate

    simulate(directory, subjects, seed)
