"""The findings that a dataset is known to have, so that only new ones fail."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from bidsforge.checks.adoption.identity import Identity, count_of, identify
from bidsforge.engine.dataset import Dataset
from bidsforge.engine.merge import read_object
from bidsforge.findings import BidsforgeError, Finding

VERSION = 1
_KIND = "bidsforge baseline"
#: These say that checks did not run, which no baseline may excuse.
NEVER_KNOWN = ("bids.not-run", "internal.unexpected")
_WRITE = "Write it with --write-baseline."


@dataclass(frozen=True)
class Known:
    """One entry. ``hint``, a row or a file's size, only tells findings of one identity apart."""

    identity: Identity
    count: int | None = None
    hint: int | None = None

    def __str__(self) -> str:
        own = self.identity
        details = ", ".join(filter(None, (own.about, own.at)))
        return f"{own.rule}: {own.path or 'the dataset'}" + (f" ({details})" if details else "")

    def to_json(self) -> dict[str, Any]:
        values = {**asdict(self.identity), "count": self.count, "hint": self.hint}
        return {key: value for key, value in values.items() if value not in (None, "")}


@dataclass(frozen=True)
class Comparison:
    """``known`` are the findings that the baseline excuses; ``mended`` its entries without one."""

    known: Sequence[Finding]
    mended: Sequence[Known]


def entries_of(
    findings: Sequence[Finding], dataset: Dataset, metrics: Collection[str]
) -> dict[int, Known]:
    """By position. Notes fail nothing, and so need no entry."""
    return {
        position: Known(identify(f, dataset, metrics), count_of(f), f.row or _size(dataset, f))
        for position, f in enumerate(findings)
        if f.severity != "info" and f.rule not in NEVER_KNOWN
    }


def _size(dataset: Dataset, finding: Finding) -> int | None:
    path = dataset.root / finding.path
    return path.stat().st_size if finding.rule == "bids.NOT_INCLUDED" and path.is_file() else None


def write_entries(path: Path, entries: Collection[Known]) -> None:
    """One sorted line an entry, so that a review shows what was added."""
    if path.is_file() and path.stat().st_size and _KIND.encode() not in path.read_bytes():
        message = "This file exists, and is not a baseline."
        raise BidsforgeError("baseline.unusable", message, "Choose another name.", path)
    lines = ",".join(sorted(f"\n    {json.dumps(entry.to_json())}" for entry in entries))
    text = f'{{\n  "kind": "{_KIND}",\n  "version": {VERSION},\n  "findings": [{lines}\n  ]\n}}\n'
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.tmp")
    draft.write_bytes(text.encode())
    draft.replace(path)


def read_baseline(path: Path) -> list[Known]:
    if not path.is_file():
        raise BidsforgeError("baseline.unusable", "The baseline does not exist.", _WRITE, path)
    try:
        data = read_object(path)
        if data["kind"] == _KIND and data["version"] <= VERSION:
            return [_entry(**entry) for entry in data["findings"]]
        is_newer = data["kind"] == _KIND
    except (BidsforgeError, KeyError, TypeError):
        is_newer = False
    if is_newer:
        message = f"The baseline has version {data['version']}; this bidsforge reads {VERSION}."
        raise BidsforgeError("baseline.unusable", message, "Upgrade bidsforge.", path)
    raise BidsforgeError("baseline.unusable", "This is no baseline, or is damaged.", _WRITE, path)


def _entry(count: int | None = None, hint: int | None = None, **identity: str) -> Known:
    are_numbers = all(isinstance(value, int | None) for value in (count, hint))
    if not (are_numbers and all(isinstance(value, str) for value in identity.values())):
        raise TypeError
    return Known(Identity(**identity), count, hint)


def compare(found: dict[int, Known], baseline: Sequence[Known]) -> tuple[set[int], list[Known]]:
    """The positions of the known findings, and the entries that no finding answers to.

    Where there are more findings than entries and nothing tells which is new, all count as new.
    """
    known: set[int] = set()
    found, left = dict(found), list(baseline)
    keys: Sequence[Callable[[Known], Hashable]] = (lambda e: e, lambda e: e.identity)
    for key in keys:
        positions, entries = defaultdict(list), defaultdict(list)
        for position, entry in found.items():
            positions[key(entry)].append(position)
        for entry in left:
            entries[key(entry)].append(entry)
        for name, same in positions.items():
            if len(same) <= len(entries[name]):
                for position in same:
                    is_worse = (found.pop(position).count or 0) > (entries[name].pop().count or 0)
                    known.update([] if is_worse else [position])
        left = [entry for group in entries.values() for entry in group]
    still = {entry.identity for entry in found.values()}
    return known, sorted((e for e in left if e.identity not in still), key=lambda e: e.identity)


def was_looked_for(dataset: Dataset, own: Identity) -> bool:
    """Of some subjects only, or of a file that is not fetched, little can be said."""
    if dataset.only is None:
        return dataset.is_fetched(own.path)
    names = (own.path.partition("/")[0], own.at)
    is_theirs = any(name.startswith("sub-") and name[4:] in dataset.only for name in names)
    return is_theirs and dataset.is_fetched(own.path)


def excusing_itself(findings: Sequence[Finding], root: Path, path: Path) -> list[Finding]:
    """A baseline at the top of the dataset is a stray file to the official validator."""
    file, home = path.resolve(), root.resolve()
    own = file.relative_to(home).as_posix() if file.is_relative_to(home) else None
    fix = "It is the baseline. Move it to code/, or list it in .bidsignore."
    return [replace(f, severity="info", fix=fix) if f.path == own else f for f in findings]
