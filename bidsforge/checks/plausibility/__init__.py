"""Data that is valid, and most likely wrong. Every finding here is a warning."""

from __future__ import annotations

from collections.abc import Iterator

from bidsforge.checks.plausibility.duplicates import check_duplicates
from bidsforge.checks.plausibility.electrodes import check_electrodes
from bidsforge.checks.plausibility.field_maps import check_field_maps
from bidsforge.checks.plausibility.samples import check_samples
from bidsforge.checks.plausibility.timing import check_timing
from bidsforge.engine.dataset import Dataset
from bidsforge.findings import Finding
from bidsforge.hookspecs import hookimpl


@hookimpl
def bidsforge_checks(dataset: Dataset) -> Iterator[Finding]:
    yield from check_timing(dataset)
    yield from check_electrodes(dataset)
    yield from check_field_maps(dataset)
    yield from check_samples(dataset)
    yield from check_duplicates(dataset)
