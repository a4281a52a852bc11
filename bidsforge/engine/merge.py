"""Keeping people's edits. Digests of what bidsforge wrote tell their changes from its own."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from bidsforge.engine.fingerprint import digest
from bidsforge.findings import BidsforgeError, listing
from bidsforge.names import FREE_FOLDERS
from bidsforge.privacy.policy import Privacy
from bidsforge.tables.bids_text import json_text, parse_tsv, tsv_text, why_not_rewritable
from bidsforge.text import read_text

Rows = Sequence[Mapping[str, str]]


def is_mergeable(name: str) -> bool:
    """Whether it is a table or sidecar of BIDS, and not a copy that happens to end like one."""
    return name.endswith((".json", ".tsv")) and name.partition("/")[0] not in FREE_FOLDERS


def is_editable(name: str) -> bool:
    """Whether people go on writing it in the dataset, as they do with CHANGES and code."""
    return is_mergeable(name) or "/" not in name or name.startswith(("code/", "docs/"))


def read_object(path: Path) -> dict[str, Any]:
    try:
        data = json.loads(read_text(path))
    except (ValueError, RecursionError):
        data = None
    if not isinstance(data, dict):
        raise BidsforgeError(
            "file.syntax", "This is not a JSON object.", "Correct or delete it.", path
        )
    return data


def is_hand_edited(path: Path, written_size: int) -> bool:
    """A changed file counts as edited, slips included, unless it is cut off or is not text."""
    try:
        text = read_text(path)
    except BidsforgeError:
        return False
    if path.suffix not in (".json", ".tsv"):
        is_cut_off = not text
    elif path.suffix == ".json":
        is_cut_off = not text.rstrip().endswith("}")
    else:
        lines = text.split("\n")
        is_cut_off = len(lines) < 2 or (
            lines[-1] != "" and lines[-1].count("\t") < lines[0].count("\t")
        )
    return not (is_cut_off and path.stat().st_size < written_size)


def part_digests(path: Path) -> dict[str, str]:
    """A digest of each key of a JSON file, or each column of a table."""
    if path.suffix == ".json":
        return key_digests(read_object(path))
    columns, rows = parse_tsv(read_text(path))
    return {column: digest([row[column] for row in rows], 8) for column in columns}


def key_digests(values: Mapping[str, Any]) -> dict[str, str]:
    return {key: digest(value, 8) for key, value in values.items()}


def merge_values(
    ours: Mapping[str, Any], theirs: Mapping[str, Any], base: Mapping[str, str]
) -> dict[str, Any]:
    """Their value wins wherever it is not the one that bidsforge wrote; so does their deletion."""
    edited = {k: v for k, v in theirs.items() if digest(v, 8) != base.get(k)}
    kept = {k: v for k, v in ours.items() if k in theirs or k not in base}
    return {**kept, **edited}


def _contested(
    ours: Mapping[str, Any], theirs: Mapping[str, Any], base: Mapping[str, str]
) -> list[str]:
    """The keys that both sides changed, and in different ways."""
    shared = (key for key in ours if key in theirs and ours[key] != theirs[key])
    return [
        key for key in shared if base.get(key) not in (digest(ours[key], 8), digest(theirs[key], 8))
    ]


def unless_a_leak(theirs: Any, ours: Any, privacy: Privacy) -> Any:
    """Ours, if theirs is ours with a name still in it. For values that may or may not be edits."""
    with suppress(ValueError):
        if theirs != ours and not privacy.keep:
            cleaned = json.loads(privacy.without_words(json.dumps(theirs, ensure_ascii=False)))
            return ours if cleaned == ours else theirs
    return theirs


def merge_file(
    ours: Path, theirs: Path, base: Mapping[str, str], privacy: Privacy
) -> tuple[str, list[str]]:
    """The text of a sidecar or table that both sides changed, and the keys that they contest."""
    if ours.suffix != ".json":
        return _merge_columns(ours, theirs, base, privacy)
    new, present = read_object(ours), read_object(theirs)
    for key in _without_digest(new, present, base):
        present[key] = unless_a_leak(present[key], new[key], privacy)
    return json_text(merge_values(new, present, base)), _contested(new, present, base)


def _without_digest(
    ours: Mapping[str, Any], theirs: Mapping[str, Any], base: Mapping[str, str]
) -> list[str]:
    return [key for key in _contested(ours, theirs, base) if base.get(key) == ""]


def _unmergeable(path: Path, cause: str) -> BidsforgeError:
    fix = "Move it away to keep your edits, or pass --overwrite to discard them."
    return BidsforgeError(
        "output.edited", f"This table was edited by hand, and {cause}.", fix, path
    )


def _merge_columns(
    ours: Path, theirs: Path, base: Mapping[str, str], privacy: Privacy
) -> tuple[str, list[str]]:
    if cause := why_not_rewritable(text := read_text(theirs)):
        raise _unmergeable(theirs, cause)
    our_columns, our_rows = parse_tsv(read_text(ours))
    their_columns, their_rows = parse_tsv(text, to_rewrite=True)
    key = our_columns[0]
    old_rows, added = _match_rows(our_rows, their_rows, key)
    ours_by, theirs_by = _columns(our_columns, our_rows), _columns(their_columns, old_rows)
    if len(old_rows) != len(our_rows) or base.get(key) not in ("", digest(ours_by[key], 8)):
        raise _unmergeable(theirs, "its rows no longer match the new ones")
    for column in _without_digest(ours_by, theirs_by, base):
        pairs = zip(theirs_by[column], ours_by[column], strict=True)
        theirs_by[column] = [unless_a_leak(old, new, privacy) for old, new in pairs]
    # Which of a column's cells were edited is not known, so keeping it would keep stale ones.
    # With no digest, it may as well be that only they changed it.
    contested = _contested(ours_by, theirs_by, base)
    if any(base.get(column) != "" for column in contested):
        raise _unmergeable(theirs, f"this conversion also changes {listing(contested)}")
    merged = merge_values(ours_by, theirs_by, base)
    rows = [dict(zip(merged, cells, strict=True)) for cells in zip(*merged.values(), strict=True)]
    for position, row in added:
        rows.insert(position, dict(row))
    return tsv_text(list(merged), rows), contested


def _columns(columns: Sequence[str], rows: Rows) -> dict[str, list[str]]:
    return {column: [row[column] for row in rows] for column in columns}


def _match_rows(
    ours: Rows, theirs: Rows, key: str
) -> tuple[Rows, list[tuple[int, Mapping[str, str]]]]:
    """Their rows that stand for ours, in order, and those that they added, with positions."""
    matched: list[Mapping[str, str]] = []
    added = []
    for position, row in enumerate(theirs):
        wanted = ours[len(matched)][key] if len(matched) < len(ours) else None
        following = theirs[position + 1] if position + 1 < len(theirs) else {}
        # Of two rows with one key, the added one is that which resembles ours less.
        rival = wanted is not None and following.get(key) == wanted
        if rival and _likeness(following, ours[len(matched)]) > _likeness(row, ours[len(matched)]):
            wanted = None
        if wanted is not None and row.get(key) == wanted:
            matched.append(row)
        else:
            added.append((position, row))
    return matched, added


def _likeness(row: Mapping[str, str], other: Mapping[str, str]) -> int:
    return sum(row.get(column) == value for column, value in other.items())
