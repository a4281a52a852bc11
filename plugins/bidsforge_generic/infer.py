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
_GROUP = re.compile(r"(patient|control|case|adult)s?|healthy|young|old|children", re.IGNORECASE)
UNNAMED_TASK = "unnamed"


@dataclass(frozen=True)
class Entry:
    """One entry of ``recordings``: a pattern, and the labels that it does not supply."""

    pattern: str
    labels: dict[str, str] = field(default_factory=dict)


def infer_entries(paths: Sequence[str]) -> list[Entry] | None:
    """Patterns, the most detailed first; None if no guess tells the files apart."""
    shapes = defaultdict(list)
    for path in paths:
        stem = path.removesuffix(".gz").rpartition(".")[0]
        parts = _FIELD.split(stem)
        shapes[(*parts[::2], path[len(stem) :].lower())].append(parts[1::2])
    ordered = sorted(shapes.items(), key=lambda shape: -len(shape[0]))
    entries = [_entry(shape, rows) for shape, rows in ordered]
    # A file with an extra word, such as a repeat, is told from its fellows by an acq label.
    marked = [
        Entry(e.pattern, {**e.labels, "acq": f"other{n}"}) for n, e in enumerate(entries[:-1], 1)
    ]
    return next((e for e in (entries, [*marked, entries[-1]]) if _tell_apart(e, paths)), None)


def _tell_apart(entries: Sequence[Entry], paths: Sequence[str]) -> bool:
    names = [labels_of(path, entries) for path in paths]
    distinct = {tuple(sorted((k, v.casefold()) for k, v in labels.items())) for labels in names}
    return len(distinct) == len(paths) and all(n.get("subject") and all(n.values()) for n in names)


def numbered_entries(paths: Sequence[str]) -> list[Entry]:
    """One entry and one made-up subject a file, lettered so as to match no table's ids."""
    return [
        Entry(re.sub(r"[{}*]", "?", path), {"subject": f"file{number}", "task": UNNAMED_TASK})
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
            if entity == "subject" and len(prefix) == 1 and _has_better_subject(columns, n):
                break
            found = [cell[len(prefix) :] for cell in column]
            if values.setdefault(entity, found) == found:
                roles[n] = f"{prefix}{{{entity}}}"
            break
    return roles


def _has_better_subject(columns: Sequence[Sequence[str]], n: int) -> bool:
    """``P300`` before a varying number is a task, and ``s1`` after one a session."""
    others = columns if _is_literal(columns[n]) else columns[:n]
    return any(_is_numbering(c) and not _is_literal(c) and c != columns[n] for c in others)


def _is_numbering(column: Sequence[str]) -> bool:
    return all(re.fullmatch(r"[A-Za-z]{0,2}\d{2,5}", cell) for cell in column)


def _belongs_to_subject(column: Sequence[str], subjects: Sequence[str]) -> bool:
    """A word that differs between people and never within one is a group or a surname."""
    if all(_GROUP.fullmatch(cell) for cell in column):
        return True
    return len(set(zip(subjects, column, strict=True))) == len(set(subjects)) and not _is_literal(
        column
    )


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
    numberings = [n for n in varying if _is_numbering(columns[n])]
    first = [n for n in varying[:1] if n in numbered]
    _assign("subject", [*first, *numberings, *varying, *numbered, *free], columns, roles)
    subjects = next((columns[n] for n, role in roles.items() if "{subject}" in role), ())
    personal = [
        n
        for n in worded
        if n not in numbered and subjects and _belongs_to_subject(columns[n], subjects)
    ]
    varying = [n for n in varying if n not in personal]
    tasks = [n for n in worded if n not in personal and not (n in numbered and n in varying)]
    _assign(
        "task",
        [*(n for n in tasks if n in varying), *(n for n in tasks if n >= in_name)],
        columns,
        roles,
    )
    _assign("run", [n for n in varying if all(map(str.isdigit, columns[n]))], columns, roles)
    for entity in ("session", "acq"):
        _assign(entity, varying, columns, roles)


def _assign(
    entity: str, places: Sequence[int], columns: Sequence[Sequence[str]], roles: dict[int, str]
) -> None:
    place = next((n for n in places if n not in roles), None)
    if place is not None and not any(f"{{{entity}}}" in role for role in roles.values()):
        same = (
            n for n, column in enumerate(columns) if column == columns[place] and n not in roles
        )
        roles.update(dict.fromkeys(list(same), f"{{{entity}}}"))
