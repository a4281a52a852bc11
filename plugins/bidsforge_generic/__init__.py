"""The no-code converter: one recording, or a study that a ``bidsforge.yaml`` describes."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import bidsforge as bf
from bidsforge_generic import imaging
from bidsforge_generic.options import options_schema
from bidsforge_generic.recordings.events import decode
from bidsforge_generic.study import PATTERN_KEYS, is_one_recording, lone_recording
from bidsforge_generic.unsupported import only_unsupported


@bf.hookimpl
def bidsforge_site() -> bf.Site:
    return bf.Site(
        "generic",
        "One recording, or any study described by a bidsforge.yaml",
        options_schema=options_schema(),
        fallback=True,
    )


@bf.hookimpl
def bidsforge_detect(request: bf.Request) -> bool:
    return (
        is_one_recording(request)
        or request.study_file is not None
        or bool(PATTERN_KEYS & request.options.keys())
        or lone_recording(request) is not None
        or imaging.detect(request)
        or only_unsupported(request) is not None
    )


@bf.hookimpl
def bidsforge_plan(request: bf.Request) -> Iterator[bf.PlanItem]:
    return imaging.plan(request)


@bf.hookimpl
def bidsforge_decode(
    recording: bf.Recording, content: bf.Content, events: bf.Events
) -> Iterator[bf.DecodeItem]:
    return decode(recording, content, events)


@bf.hookimpl
def bidsforge_draft(request: bf.Request) -> str | None:
    from bidsforge_generic.draft import draft

    return draft(request)


@bf.hookimpl
def bidsforge_simulate(directory: Path, subjects: int, seed: int) -> None:
    from bidsforge_generic.simulate import simulate

    simulate(directory, subjects, seed)
