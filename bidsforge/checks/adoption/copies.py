"""Recordings that copy one of a subject who is left out. git knows equal files without reading."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator

from bidsforge.checks.adoption.scope import git
from bidsforge.checks.plausibility.duplicates import check_duplicates
from bidsforge.engine.dataset import Dataset
from bidsforge.findings import BidsforgeError, Finding

_DATA = re.compile(r"\d+ (\w+) \d\tsub-([^/]+)/.*(?<!\.json)(?<!\.tsv)")


def check_copies(dataset: Dataset) -> Iterator[Finding]:
    if not (dataset.only and (twins := _twins(dataset, dataset.only))):
        return
    wider = Dataset(dataset.root, dataset.options, dataset.registry, dataset.only | twins)
    for finding in check_duplicates(wider):
        if any(f"sub-{label}/" in f"{finding.path} {finding.message}" for label in dataset.only):
            yield finding


def _twins(dataset: Dataset, only: frozenset[str]) -> set[str]:
    """For each file of these subjects, the first other subject who has its bytes or its link."""
    try:
        index = git(dataset.root, "ls-files", "--stage", "-z")
    except BidsforgeError:
        return set()
    owners = defaultdict(set)
    for found in filter(None, map(_DATA.fullmatch, index.split("\0"))):
        owners[found[1]].add(found[2])
    return {min(labels - only) for labels in owners.values() if labels & only and labels - only}
