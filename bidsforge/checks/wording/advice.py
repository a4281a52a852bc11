"""To convert again is advice only for what bidsforge converted."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path, PurePosixPath

from bidsforge.engine.dataset import Dataset
from bidsforge.engine.ledger import Ledger, Written
from bidsforge.findings import Finding

_AS_AN_ALTERNATIVE = re.compile(r",? (?:or|and) convert again[^.]*")
_AS_THE_ONLY_WAY = re.compile(r"Convert again[^.]*")


def advised(finding: Finding, dataset: Dataset) -> Finding:
    if finding.rule == "privacy.not-defaced" and not _is_ours(dataset, finding.path):
        return replace(finding, fix="Deface it; or, if it is defaced, pass --set defaced=true.")
    is_of_ledger = finding.rule in ("integrity.interrupted", "ledger.unreadable")
    if "onvert again" not in finding.fix or is_of_ledger or _is_ours(dataset, finding.path):
        return finding
    fix = _AS_AN_ALTERNATIVE.sub("", finding.fix)
    return replace(finding, fix=_AS_THE_ONLY_WAY.sub("Restore it from its source", fix))


def as_written(dataset: Dataset, path: str) -> Written | None:
    """What the ledger holds of a file."""
    root, inner = _owner(dataset, path)
    subject = inner.partition("/")[0]
    return dataset.once(("outputs", root, subject), lambda: _outputs(root, subject)).get(inner)


def _is_ours(dataset: Dataset, path: str) -> bool:
    """Files above a recording's folder are shared, and the ledger does not list them."""
    root, inner = _owner(dataset, path)
    folders = PurePosixPath(inner).parent.parts
    if folders and not folders[-1].startswith(("sub-", "ses-")):
        return as_written(dataset, path) is not None
    return Ledger(root).has_entries("/".join(folders))


def _owner(dataset: Dataset, path: str) -> tuple[Path, str]:
    inside = re.fullmatch(r"(derivatives/[^/]+)/(.*)", path)
    if inside and Ledger(dataset.root / inside[1]).has_entries():
        return dataset.root / inside[1], inside[2]
    return dataset.root, path


def _outputs(root: Path, under: str) -> Mapping[str, Written]:
    entries = Ledger(root).entries(under, skips_damaged=True)
    return {name: written for entry in entries for name, written in entry.outputs.items()}
