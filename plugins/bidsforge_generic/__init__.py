"""The no-code converter: one recording, or a study that a ``bidsforge.yaml`` describes."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import bidsforge as bf
from bidsforge_generic.study import plan_file, plan_study


@bf.hookimpl
def bidsforge_site() -> bf.Site:
    return bf.Site(
        "generic",
        "One recording, or any study described by a bidsforge.yaml",
        options_schema=bf.bundled_schema("generic/options"),
        fallback=True,
    )


@bf.hookimpl
def bidsforge_detect(request: bf.Request) -> bool:
    return (
        request.source.is_file()
        or request.study_file is not None
        or "recordings" in request.options
    )


@bf.hookimpl
def bidsforge_plan(request: bf.Request) -> Iterator[bf.PlanItem]:
    return plan_file(request) if request.source.is_file() else plan_study(request)


@bf.hookimpl
def bidsforge_simulate(directory: Path, subjects: int, seed: int) -> None:
    from bidsforge_generic.simulate import simulate

    simulate(directory, subjects, seed)
