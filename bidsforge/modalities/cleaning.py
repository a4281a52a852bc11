"""Tables and sidecars without identifiers, and what to tell of the changes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from bidsforge.findings import Finding, listing, plural
from bidsforge.model import Json
from bidsforge.privacy.policy import Privacy
from bidsforge.tables.bids_text import format_cell, plain

Rows = Sequence[Mapping[str, Any]]

_TIMING = ("onset", "duration", "sample")
#: Codes are no measurements, so each is judged on its own.
_LABELS = ("trial_type", "value")
#: Their values repeat the dataset's file names.
_NAMING = ("TaskName", "IntendedFor", "AssociatedEmptyRoom", "Sources", "RawSources", "Columns")
_SPARE = "If a word of the header is no name, list it under keep_text."


def cleaned_rows(
    rows: Rows, privacy: Privacy, authored: Collection[str] = ()
) -> list[dict[str, Any]]:
    """``authored`` text came from a codebook, and stays."""

    def is_open(column: str, cell: object) -> bool:
        is_text = isinstance(cell, str)
        return not (cell in authored if is_text else column in _TIMING)

    free = [{k: v for k, v in row.items() if is_open(k, v)} for row in rows]
    labels = [{k: privacy.cell(k, row.pop(k)) for k in _LABELS if k in row} for row in free]
    parts = zip(rows, labels, privacy.rows(free), strict=True)
    return [{**row, **label, **rest} for row, label, rest in parts]


def cleaning_findings(recorded: Rows, cleaned: Rows, noun: str) -> Iterator[Finding]:
    changed = [
        n
        for n, old in enumerate(recorded)
        if any(_differs(v, cleaned[n][k]) for k, v in old.items())
    ]
    if not changed:
        return
    onset = recorded[changed[0]].get("onset")
    first = f"on line {changed[0] + 2}" if onset is None else f"at {format_cell(onset)} s"
    count = plural(len(changed), noun)
    message = f"A name, date or folder was replaced by X in {count}, the first {first}."
    yield Finding.warning("privacy.text-cleaned", message, f"Read those rows. {_SPARE}")
    pairs = zip(recorded, cleaned, strict=True)
    texts = {(k, new[k], v) for old, new in pairs for k, v in old.items() if isinstance(v, str)}
    counts = Counter((column, label) for column, label, _ in texts)
    if merged := sorted({label for (_, label), count in counts.items() if count > 1}):
        yield Finding.warning(
            "privacy.labels-merged",
            f"Different labels became the same when names were removed: {listing(merged)}.",
            "If they are conditions, list those words under keep_text, and convert again.",
        )


def _differs(old: object, new: object) -> bool:
    return isinstance(new, str) and new != old


def cleaned_sidecar(sidecar: Json, privacy: Privacy) -> tuple[Json, list[Finding]]:
    """A study's own values lose what is known of the person. Their other dates are the study's."""
    if privacy.keep or not sidecar:
        return sidecar, []
    cleaned = {k: v if k in _NAMING else plain(v, privacy.label) for k, v in sidecar.items()}
    if changed := [key for key, value in cleaned.items() if plain(value) != plain(sidecar[key])]:
        message = f"A name, id or date was replaced by X in the sidecar's {listing(changed)}."
        return cleaned, [Finding.warning("privacy.text-cleaned", message, _SPARE)]
    return sidecar, []
