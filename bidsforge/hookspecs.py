"""Every hook. A plugin is a module of functions with these names, each marked ``@hookimpl``.

A plugin with ``bidsforge_site`` is a *site*: apart from formats and pipelines, its hooks run
only for its own sources and datasets. Any other plugin is an *extension*, and always runs.
An implementation may leave out the arguments that it does not need.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    from bidsforge.engine.dataset import Dataset
    from bidsforge.findings import Finding
    from bidsforge.modalities.content import Content
    from bidsforge.modalities.file_format import Format
    from bidsforge.model import (
        Cell,
        DecodeItem,
        Events,
        Figure,
        Pipeline,
        PlanItem,
        Recording,
        Request,
        Site,
    )

hookspec = pluggy.HookspecMarker("bidsforge")
#: The decorator that marks a function as a hook.
hookimpl = pluggy.HookimplMarker("bidsforge")


@hookspec
def bidsforge_site() -> Site:
    """Name the site, and give its schemas."""
    raise NotImplementedError


@hookspec
def bidsforge_detect(request: Request) -> bool:
    """Say whether ``request.source`` is this site's release. Look at names only."""
    raise NotImplementedError


@hookspec
def bidsforge_plan(request: Request) -> Iterable[PlanItem]:
    """Describe the whole release, from names and headers only, in a stable order."""
    raise NotImplementedError


@hookspec
def bidsforge_decode(
    recording: Recording, content: Content, events: Events
) -> Iterable[DecodeItem]:
    """Do what a codebook cannot, for one recording, in a worker process.

    ``events`` is what would be written: the markers and triggers, after the codebook. Yield
    ``Events`` to replace them (with their findings), an ``Amendment``, findings, or further
    ``Recording`` objects to be written alongside. Raise ``BidsforgeError`` to refuse.
    """
    raise NotImplementedError


@hookspec
def bidsforge_simulate(directory: Path, subjects: int, seed: int) -> None:
    """Write a small release in the real layout. The same seed gives the same bytes."""
    raise NotImplementedError


@hookspec
def bidsforge_draft(request: Request) -> str | None:
    """Draft a study file for ``bidsforge init``; None for a folder that this plugin cannot tell."""
    raise NotImplementedError


@hookspec
def bidsforge_formats() -> Iterable[Format]:
    """Add file formats. They are tried before the built-in ones."""
    raise NotImplementedError


@hookspec
def bidsforge_checks(dataset: Dataset) -> Iterable[Finding]:
    """Check a dataset, without writing into it."""
    raise NotImplementedError


@hookspec
def bidsforge_metrics(dataset: Dataset, subject: str) -> Mapping[str, Cell]:
    """Measure one person's QC metrics from the dataset alone; None where that is impossible."""
    raise NotImplementedError


@hookspec
def bidsforge_figures(dataset: Dataset) -> Iterable[Figure]:
    """Add plots to the HTML report."""
    raise NotImplementedError


@hookspec
def bidsforge_pipelines() -> Iterable[Pipeline]:
    """Add analyses to ``bidsforge derive``."""
    raise NotImplementedError
