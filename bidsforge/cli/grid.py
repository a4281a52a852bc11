"""A grid of people by task, in which a missing or a stray recording shows."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from string import ascii_letters
from typing import TYPE_CHECKING

from bidsforge.findings import listing, plural
from bidsforge.names import BidsName

if TYPE_CHECKING:
    from bidsforge.engine.run import Outcome

_WIDTH = 100
_MAX_ROWS = 30
#: With more columns than this, a task's sessions are counted together.
_MAX_SESSION_COLUMNS = 24
_NONE, _FAILED = ".", "!"

Row = tuple[str, Sequence[str]]


def grid_lines(outcomes: Iterable[Outcome]) -> Iterator[str]:
    """Each cell counts recordings. In a large study, people with the same cells share a row."""
    named = ((_name(outcome.target), outcome.status == "failed") for outcome in outcomes)
    found = [(name, has_failed) for name, has_failed in named if name.subject]
    if not found:
        return
    by_session = len({_column(name, True) for name, _ in found}) <= _MAX_SESSION_COLUMNS
    cells = [(name.subject or "", _column(name, by_session), bad) for name, bad in found]
    counts = Counter((subject, column) for subject, column, _ in cells)
    failed = {(subject, column) for subject, column, has_failed in cells if has_failed}
    subjects = sorted({subject for subject, _ in counts}, key=_natural)
    columns = sorted({column for _, column in counts}, key=_natural)
    rows = {
        s: tuple(f"{counts[s, c] or _NONE}{_FAILED * ((s, c) in failed)}" for c in columns)
        for s in subjects
    }
    shown, hidden = _rows(rows) if len(rows) > _MAX_ROWS else (list(rows.items()), 0)
    having = Counter(column for _, column in counts)
    people = "1 person" if len(subjects) == 1 else f"{len(subjects)} people"
    marks = f"{_NONE} is none" + (f", {_FAILED} will not convert" if failed else "")
    yield f"{plural(len(found), 'recording')} of {people} ({marks}):"
    yield from _table({column: having[column] for column in columns}, shown)
    if hidden:
        yield f"  {hidden} more people have other holes; 'convert --dry-run' lists every file."


def _name(target: str) -> BidsName:
    """A file that could not be opened has no suffix yet."""
    has_suffix = "-" not in target.rpartition("_")[2]
    return BidsName.parse(target if has_suffix else f"{target.partition('.')[0]}_")


def _column(name: BidsName, by_session: bool) -> str:
    kind = name.task or name.suffix or "other"
    return f"{name.session}/{kind}" if by_session and name.session else kind


def _natural(text: str) -> list[tuple[int, str]]:
    """So that 2 comes before 11."""
    parts = re.findall(r"[0-9]+|[^0-9]+", text)
    return [(len(p.lstrip("0")), p.lstrip("0")) if p.isdigit() else (99, p.lower()) for p in parts]


def _rows(rows: dict[str, tuple[str, ...]]) -> tuple[list[Row], int]:
    """The commonest rows, then those furthest from the commonest; and how many are left out."""
    alike = defaultdict(list)
    for subject, cells in rows.items():
        alike[cells].append(subject)
    common = sorted(alike, key=lambda cells: -len(alike[cells]))
    odd = sorted(common[5:], key=lambda cells: -sum(map(str.__ne__, cells, common[0])))
    kept = [*common[:5], *odd][:_MAX_ROWS]
    hidden = len(rows) - sum(len(alike[cells]) for cells in kept)
    return [(_people(alike[cells]), cells) for cells in kept], hidden


def _people(subjects: Sequence[str]) -> str:
    """Labels of another build, such as ``pilot`` among numbers, come first."""
    builds = Counter(re.sub(r"\d+", "0", subject) for subject in subjects)
    ordered = sorted(subjects, key=lambda subject: builds[re.sub(r"\d+", "0", subject)])
    return next((t for n in (4, 3, 2) if len(t := listing(ordered, n)) <= 30), listing(ordered, 1))


def _table(columns: Mapping[str, int], rows: Sequence[Row]) -> Iterator[str]:
    """``columns`` has how many people have each.

    Names too wide for a line give way to letters and a key; what is still too wide wraps.
    """
    margin = max(len("people"), *(len(title) for title, _ in rows))
    is_narrow = margin + sum(max(len(column), 4) + 2 for column in columns) < _WIDTH
    letters = [*ascii_letters, *map(str, range(len(ascii_letters) + 1, len(columns) + 1))]
    heads = list(columns) if is_narrow else letters[: len(columns)]
    totals = [("people", [str(count) for count in columns.values()])] if is_narrow else []
    lines: list[Row] = [("", heads), *rows, *totals]
    widths = [max(len(cells[n]) for _, cells in lines) + 1 + is_narrow for n in range(len(heads))]
    for block in _fitting(widths, _WIDTH - margin - 2):
        for title, cells in lines:
            yield f"  {title:{margin}}" + "".join(cells[n].rjust(widths[n]) for n in block)
    if not is_narrow:
        key = [f"  {head}={c} ({columns[c]})" for head, c in zip(heads, columns, strict=True)]
        for block in _fitting([len(text) for text in key], _WIDTH):
            yield "".join(key[n] for n in block)


def _fitting(widths: Sequence[int], room: int) -> Iterator[range]:
    start = 0
    for n in range(1, len(widths) + 1):
        if n == len(widths) or sum(widths[start : n + 1]) > room:
            yield range(start, n)
            start = n
