"""Path patterns from file names. Each guess is kept only if it names every file apart."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import bidsforge as bf
from bidsforge_generic.patterns import compile_pattern

_KEYS = {
    "subject": r"sub(j(ect)?)?|participant|patient|pilot|pt|pp|vp|id|s|p",
    "session": r"ses(s(ion)?)?|day|visit",
    "run": r"run|block|part|r",
    "task": r"task",
}
_DATE = r"\d{4}-\d\d-\d\d|\d\d[.-]\d\d[.-]\d{4}|(?:19|20)\d{6}"
_FIELD = re.compile(rf"({_DATE}|[^\W_]+)")
_NO_MEANING = re.compile(
    r"i?eeg|meg|ecog|raw|data|rec(ording)?s?|export(ed)?|[eb]df|biosemi", re.IGNORECASE
)
UNNAMED_TASK = "unnamed"


@dataclass(frozen=True)
class Entry:
    """One entry of ``recordings``: a pattern, and the labels that it does not supply."""

    pattern: str
    labels: dict[str, str] = field(default_factory=dict)


def infer_entries(paths: Sequence[str]) -> list[Entry]:
    """Patterns, the most detailed first; failing that, one entry a file."""
    shapes = defaultdict(list)
    for path in paths:
        stem = path.removesuffix(".gz").rpartition(".")[0]
        extension = path[len(stem) :]
        parts = _FIELD.split(stem)
        shapes[(*parts[::2], extension.lower())].append(parts[1::2])
    entries = [
        _entry(shape, rows) for shape, rows in sorted(shapes.items(), key=lambda s: -len(s[0]))
    ]
    names = [labels_of(path, entries) for path in paths]
    distinct = {tuple(sorted((k, v.casefold()) for k, v in labels.items())) for labels in names}
    if len(distinct) == len(paths) and all(
        labels.get("subject") and all(labels.values()) for labels in names
    ):
        return entries
    return [
        Entry(re.sub(r"[{}*]", "?", path), {"subject": f"{number:02}", "task": UNNAMED_TASK})
        for number, path in enumerate(paths, 1)
    ]


def labels_of(path: str, entries: Sequence[Entry]) -> dict[str, str]:
    for entry in entries:
        if match := compile_pattern(entry.pattern).fullmatch(path):
            return {**entry.labels, **{k: bf.to_label(v) for k, v in match.groupdict().items()}}
    return {}


def _entry(shape: tuple[str, ...], rows: list[list[str]]) -> Entry:
    columns = list(zip(*rows, strict=True))
    roles = _stated_roles(columns)
    _guess_roles(columns, roles, in_name=_first_of_file_name(shape))
    texts = [
        roles.get(n) or (column[0] if _is_literal(column) else "*")
        for n, column in enumerate(columns)
    ]
    gaps = [re.sub(r"[{}*]", "?", gap) for gap in shape]
    pattern = "".join(gap + text for gap, text in zip(gaps, texts, strict=False)) + "".join(
        gaps[-2:]
    )
    return Entry(pattern, {} if "{task}" in pattern else {"task": UNNAMED_TASK})


def _first_of_file_name(shape: tuple[str, ...]) -> int:
    return max((n for n, gap in enumerate(shape) if "/" in gap), default=0)


def _is_literal(column: Sequence[str]) -> bool:
    return len({cell.casefold() for cell in column}) == 1 and not re.fullmatch(_DATE, column[0])


def _stated_roles(columns: Sequence[Sequence[str]]) -> dict[int, str]:
    """Fields that say what they are, as ``run2`` and ``sub-01`` do."""
    roles: dict[int, str] = {}
    values: dict[str, list[str]] = {}
    for n, column in enumerate(columns):
        for entity, key in _KEYS.items():
            joined = [re.fullmatch(rf"({key})(\d+)", cell, re.IGNORECASE) for cell in column]
            after_key = n > 0 and all(re.fullmatch(key, c, re.IGNORECASE) for c in columns[n - 1])
            if all(joined) and _is_literal([m[1] for m in joined if m]):
                prefix = re.sub(r"\d+", "", column[0])
            elif after_key and (entity != "run" or all(cell.isdigit() for cell in column)):
                prefix, roles[n - 1] = "", columns[n - 1][0]
            else:
                continue
            found = [cell[len(prefix) :] for cell in column]
            if values.setdefault(entity, found) == found:
                roles[n] = f"{prefix}{{{entity}}}"
            break
    return roles


def _guess_roles(columns: Sequence[Sequence[str]], roles: dict[int, str], in_name: int) -> None:
    """The subject is the first folder or number that varies; the task is a word."""
    free = [
        n
        for n, column in enumerate(columns)
        if n not in roles
        and not all(_NO_MEANING.fullmatch(c) or re.fullmatch(_DATE, c) for c in column)
    ]
    varying = [n for n in free if not _is_literal(columns[n])]
    numbered = [n for n in free if all(re.search(r"\d", cell) for cell in columns[n])]
    worded = [n for n in free if all(cell[0].isalpha() for cell in columns[n])]
    candidates = {
        "subject": [
            *(n for n in varying[:1] if n in numbered or n < in_name),
            *(n for n in varying if all(re.search(r"\d\d", cell) for cell in columns[n])),
            *varying,
            *numbered,
            *free,
        ],
        "task": [*(n for n in worded if n in varying), *(n for n in worded if n >= in_name)],
        "run": [n for n in varying if all(cell.isdigit() for cell in columns[n])],
        "session": varying,
        "acq": varying,
    }
    for entity, places in candidates.items():
        place = next((n for n in places if n not in roles), None)
        if place is not None and not any(f"{{{entity}}}" in role for role in roles.values()):
            roles.update({n: f"{{{entity}}}" for n in free if columns[n] == columns[place]})
