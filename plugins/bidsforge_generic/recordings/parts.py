"""``parts``: the files that differ only in ``{part}``, as one recording or as runs."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import bidsforge as bf
from bidsforge_generic.labels import Labels
from bidsforge_generic.patterns import ENTITIES, labels_of
from bidsforge_generic.recordings.found import Found

# A larger number is a time or a date, and not a count.
_MOST_PARTS = 100


def gather(files: Sequence[Found], labels: Labels) -> Iterator[Found | bf.PlanItem]:
    parted_tasks = {file.name.task for file in files if "part" in file.pieces}
    groups: dict[str, list[Found]] = defaultdict(list)
    for file in files:
        groups[file.name.stem + file.path.suffix.lower()].append(file)
    for group in groups.values():
        group.sort(key=_order)
        stated = (file.entry.excepted(labels_of(file.name), labels).values for file in group)
        how = next((values["parts"] for values in stated if "parts" in values), None)
        if not any("part" in file.pieces for file in group):
            is_first_run = how == "runs" and group[0].name.task in parted_tasks
            yield from _as_runs(group) if is_first_run and len(group) == 1 else group
        elif how is None:
            raise _undecided(group[-1])
        elif refusal := _same_part(group):
            yield group[0].refused(refusal)
        else:
            yield from _missing(group)
            yield from _joined(group) if how == "join" else _as_runs(group)


def _order(file: Found) -> list[tuple[bool, int | str]]:
    """No part comes first, and 2 before 10."""
    pieces = re.findall(r"[0-9]+|[^\W\d_]+", file.pieces.get("part", ""))
    return [(False, int(p)) if p.isdigit() else (True, p.casefold()) for p in pieces]


def _numbers(group: Sequence[Found]) -> list[int] | None:
    """The parts' own numbers, if they all have one. A file without a part is the first."""
    texts = [file.pieces.get("part", "1") for file in group]
    if not all(text.isascii() and text.isdigit() for text in texts):
        return None
    numbers = list(map(int, texts))
    return numbers if numbers == sorted(set(numbers)) else None


def _undecided(file: Found) -> bf.BidsforgeError:
    request = file.entry.request
    return bf.BidsforgeError(
        "study.invalid",
        "A pattern has {part}, and nothing says what parts become.",
        "Add 'parts: join' for one recording, or 'parts: runs'.",
        request.study_file or "",
        row=request.lines.get(file.entry.keys),
    )


def _same_part(group: Sequence[Found]) -> bf.Finding | None:
    for one, other in pairwise(group):
        if _order(one) == _order(other):
            message = f"This and {one.path} are the same part of one recording."
            fix = "Tell them apart in the pattern, or list one under 'ignore'."
            return bf.Finding.error("parts.unjoinable", message, fix, other.path)
    return None


def _missing(group: Sequence[Found]) -> Iterator[bf.Finding]:
    numbers = _numbers(group) or [0]
    last = max(numbers)
    if last < _MOST_PARTS and (absent := [n for n in range(1, last) if n not in numbers]):
        message = f"This recording has no part {bf.listing(absent)}."
        fix = "The other parts are converted. Check that no file is lost or named otherwise."
        yield bf.Finding.warning("parts.missing", message, fix, group[0].path)


def _joined(group: Sequence[Found]) -> Iterator[Found | bf.Finding]:
    first, *later = group
    yield replace(first, later=[file.path for file in later])
    for entry in {file.entry.keys: file.entry for file in later}.values():
        for key in entry.own.keys() - {"pattern", "parts", *ENTITIES}:
            if entry.own[key] not in (first.entry.own.get(key), first.entry.values.get(key)):
                message = f"Parts that are joined to {first.path.name} take its '{key}', not this."
                yield entry.request.no_effect((*entry.keys, key), message, "State it for both.")


def _as_runs(group: Sequence[Found]) -> Iterator[Found | bf.Recording]:
    if group[0].name.run and "part" not in group[-1].pieces:
        yield from group
    elif group[0].name.run:
        message = "Its parts cannot become runs, since it has a run label already."
        fix = "Use 'parts: join', or put {acq} in place of {part}."
        yield group[0].refused(bf.Finding.error("parts.unjoinable", message, fix, group[-1].path))
    else:
        numbers = _numbers(group)
        runs = numbers if numbers and max(numbers) < _MOST_PARTS else range(1, len(group) + 1)
        for file, run in zip(group, runs, strict=True):
            yield replace(file, name=file.name.replace(run=str(run)))
