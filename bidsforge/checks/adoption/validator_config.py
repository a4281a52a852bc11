"""The official validator's own configuration file, in its present form and that of version 1."""

from __future__ import annotations

import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bidsforge.engine.merge import read_object
from bidsforge.findings import BidsforgeError, Finding, listing

NAME = ".bids-validator-config.json"
_LEVELS = {
    "ignore": "ignore",
    "ignoredFiles": "ignore",
    "warning": "warning",
    "warn": "warning",
    "error": "error",
}
_FIELDS = {"code", "subCode", "severity", "location", "issueMessage", "rule"}
_FIX = 'Write it as {"ignore": [{"code": "EMPTY_FILE", "location": "sub-01/**"}]}.'

Filters = dict[str, list[dict[str, str]]]


def is_validator_config(path: Path) -> bool:
    """Both tools call their option ``--config``, so either file may be given to ours."""
    try:
        keys = read_object(path).keys()
    except BidsforgeError:
        return False
    return bool(keys) and keys <= _LEVELS.keys()


@contextmanager
def configured(root: Path) -> Iterator[tuple[list[str], list[Finding]]]:
    """The validator's arguments for the file in ``root``, and what is wrong with that file."""
    filters, findings = _read(root / NAME) if (root / NAME).is_file() else ({}, [])
    if not filters:
        yield [], findings
        return
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, NAME)).write_text(json.dumps(filters))
        yield ["--config", str(copy)], findings


def _read(path: Path) -> tuple[Filters, list[Finding]]:
    try:
        stated = read_object(path)
    except BidsforgeError as error:
        return {}, [Finding.error("bids.config", error.finding.message, _FIX, NAME)]
    filters: Filters = {}
    unused = []
    for key, entries in stated.items():
        if key not in _LEVELS or not isinstance(entries, list):
            unused.append(f"'{key}'")
            continue
        for position, entry in enumerate(entries, 1):
            if found := _filter(key, entry):
                filters.setdefault(_LEVELS[key], []).append(found)
            else:
                unused.append(f"entry {position} of '{key}'")
    message = f"Not understood, and so without effect: {listing(unused)}."
    return filters, [Finding.warning("bids.config", message, _FIX, NAME)] if unused else []


def _filter(key: str, entry: object) -> dict[str, str]:
    """The validator would let a number of version 1, or an empty filter, match every issue."""
    if isinstance(entry, str) and entry:
        return {"location": entry.lstrip("/")} if key == "ignoredFiles" else {"code": entry}
    if isinstance(entry, dict) and entry.keys() <= _FIELDS:
        return entry if all(isinstance(value, str) and value for value in entry.values()) else {}
    return {}
