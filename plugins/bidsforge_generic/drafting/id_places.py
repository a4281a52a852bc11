"""Where in its path each file has the person's id."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import bidsforge as bf
from bidsforge_generic.drafting import words
from bidsforge_generic.drafting.tokens import Shape, Token, columns_of, distinct

Column = Sequence[Token]
#: A second choice that comes this near to the first one's score is put to the user.
_NEAR = 3
_SHORT_DATE = re.compile(r"\d\d(0[1-9]|1[0-2])[0-3]\d|[0-3]\d(0[1-9]|1[0-2])(20)?\d\d")


@dataclass(frozen=True)
class _Place:
    """How the commonest files spell the id at one level, and its rank among such tokens there."""

    level: int
    prefixes: frozenset[str] | None
    widths: range
    rank: int = 0

    @classmethod
    def of(cls, columns: Sequence[Column], n: int) -> _Place:
        column = columns[n]
        widths = [len(token.digits) for token in column]
        prefixes = {token.prefix for token in column}
        # Unpadded numbers may have any length, and initials before a number may be any.
        is_padded = any(token.digits.startswith("0") for token in column)
        place = cls(
            column[0].level,
            frozenset(prefixes) if len(prefixes) <= max(1, distinct(column) // 2) else None,
            range(min(widths), max(widths) + 1 + (max(widths) > 0 and not is_padded)),
        )
        rank = sum(c[0].level == place.level and place.fits(c) for c in columns[:n])
        return cls(place.level, place.prefixes, place.widths, rank)

    def fits(self, column: Column) -> bool:
        return _could_be_id(column) and all(
            len(token.digits) in self.widths
            and (not token.digits or token.prefix in (self.prefixes or {token.prefix} - {""}))
            for token in column
        )

    def find(self, columns: Sequence[Column]) -> int | None:
        found = [n for n, c in enumerate(columns) if c[0].level == self.level and self.fits(c)]
        return found[min(self.rank, len(found) - 1)] if found else None


def mark_ids(shapes: Sequence[Shape]) -> Iterator[str]:
    """Give the tokens that name a person that role, and yield what is in doubt.

    The commonest shape is judged on its own; the others follow it where they can.
    """
    main: list[Column] = []
    places: list[_Place] = []
    for shape in shapes:
        columns = columns_of(shape)
        found = [n for n, column in enumerate(columns) if column[0].role == "subject"]
        if found:
            found += _echoes(columns, found[0])
        elif not (found := _as_in(main, places, columns)) and (ranked := _ranked(columns)):
            best = ranked[0][1]
            found = [best, *_echoes(columns, best), *_rest_of_id(columns, best)]
            yield from _doubts(shape, columns, ranked, found, is_odd=bool(places))
        if found and not places and not words.TRY_OUT.fullmatch(columns[found[0]][0].prefix):
            main, places = columns, [_Place.of(columns, n) for n in found]
        for token in (token for n in found for token in columns[n]):
            token.role = "subject"


def _could_be_id(column: Column) -> bool:
    first = column[0]
    if first.role not in ("", "subject"):
        return False
    if first.is_word:
        return all(words.TRY_OUT.fullmatch(t.text) or not words.is_known(t.text) for t in column)
    return not all(words.GROUP.fullmatch(token.text) for token in column)


def _as_in(
    main: Sequence[Column], places: Sequence[_Place], columns: Sequence[Column]
) -> list[int]:
    """By position if only the id is of another kind, as in ``pilot_rest_1``; else by its looks."""
    if len(main) == len(columns):
        pairs = list(enumerate(zip((c[0] for c in main), columns, strict=True)))
        ids = [n for n, (usual, _) in pairs if usual.role == "subject"]
        if all(
            usual.level == column[0].level
            and (_could_be_id(column) if n in ids else usual.kind == column[0].kind)
            for n, (usual, column) in pairs
        ):
            return ids
    found = [n for place in places if (n := place.find(columns)) is not None]
    anywhere = [n for n, c in enumerate(columns) if any(place.fits(c) for place in places)]
    return list(dict.fromkeys(found)) or (anywhere if len(anywhere) == 1 else [])


def _ranked(columns: Sequence[Column]) -> list[tuple[float, int]]:
    """The columns that could be ids, each with its score, the likeliest first.

    An id varies, has many values, comes first, has two digits or more, and may name a folder too.
    """
    candidates = [n for n, column in enumerate(columns) if _could_be_id(column)]
    numbers = [n for n in candidates if not columns[n][0].is_word]
    undated = [n for n in numbers if not _is_date(columns[n])]
    if any(_width(columns[n]) > 1 or distinct(columns[n]) > 3 for n in undated):
        candidates, numbers = [n for n in candidates if n in undated or n not in numbers], undated
    first = [n for n in candidates if distinct(columns[n]) > 1][:1] or candidates[:1]
    scores = []
    for n in candidates:
        count = distinct(columns[n])
        own = _number_score if n in numbers else _word_score
        variety = min(math.log2(count), 3) + 4 * (count > 1)
        scores.append((variety + 2 * (n in first) + own(columns, n, numbers), n))
    return sorted(scores, key=lambda scored: -scored[0])


def _word_score(columns: Sequence[Column], n: int, numbers: Sequence[int]) -> float:
    """Five words with two numbers each are more often people than tasks, and fifty always are."""
    count, most = distinct(columns[n]), max((distinct(columns[m]) for m in numbers), default=0)
    score = -2.5 + all(token.text.istitle() for token in columns[n]) + bool(_echoes(columns, n))
    if count >= max(12, 2 * most):
        return score + 14
    if most < min(count, 4):
        score += 2 if any(_echoes(columns, m) for m in numbers) else 4
    has_task = any(all(words.TASK.fullmatch(token.text) for token in c) for c in columns)
    return score + 4 * (has_task and count >= most)


def _number_score(columns: Sequence[Column], n: int, numbers: Sequence[int]) -> float:
    """A number that follows a longer one, or an id as long, only counts that person's files."""
    column, echoes = columns[n], _echoes(columns, n)
    count, width = distinct(column), _width(column)
    score = 3 * (width > 1) + (3 + 3 * (count > 1)) * bool(echoes)
    if _is_person_code(column):
        score += 3 if width > 1 else 1
    for earlier in (columns[m] for m in numbers if m < n and m not in echoes):
        is_id = distinct(earlier) > 1 or _is_person_code(earlier) or earlier[0].level >= 0
        if _width(earlier) > width or (_width(earlier) == width and is_id):
            return score - 6 * (_width(earlier) > 1 or distinct(earlier) > 1)
        score += 2 * (count >= distinct(earlier) > 1)
    return score


def _width(column: Column) -> int:
    return max(len(token.digits) for token in column)


def _is_person_code(column: Column) -> bool:
    return all(words.PERSON.fullmatch(t.prefix) or words.GROUP.fullmatch(t.prefix) for t in column)


def _is_date(column: Column) -> bool:
    """A year, or a date of six digits. An id can look so too."""
    if all(re.fullmatch(r"20[0-3]\d", token.text) for token in column):
        return distinct(column) == 1 or (column[0].level >= 0 and distinct(column) < 6)
    return all(_SHORT_DATE.fullmatch(token.text) for token in column)


def identity(token: Token) -> str:
    """What two spellings of an id in one path have in common."""
    return token.digits.lstrip("0") or token.digits[:1] or token.folded


def _echoes(columns: Sequence[Column], n: int) -> list[int]:
    """The columns at other levels that repeat this one, in all files or all but a few."""
    own, found = columns[n], []
    for m, column in enumerate(columns):
        if column[0].role or column[0].level == own[0].level or not _could_be_id(column):
            continue
        pairs = list(zip(own, column, strict=True))
        same = sum(a.folded == b.folded or a.digits == b.digits != "" for a, b in pairs)
        is_one_each = len({(a.folded, b.folded) for a, b in pairs}) == distinct(own)
        is_padded = distinct(own) > 1 and all(identity(a) == identity(b) for a, b in pairs)
        if is_padded or same * 2 + is_one_each > len(pairs):
            found.append(m)
    return found


def _rest_of_id(columns: Sequence[Column], n: int) -> list[int]:
    """A surname after a first name, or a site's number before a person's."""
    own = columns[n]
    m = n + 1 if own[0].is_word else n - 1
    if not 0 <= m < len(columns) or columns[m][0].level != own[0].level:
        return []
    other = columns[m]
    if other[0].kind != own[0].kind or distinct(other) == 1 or not _could_be_id(other):
        return []
    pairs = {(a.folded, b.folded) for a, b in zip(own, other, strict=True)}
    if own[0].is_word:
        return [m] if distinct(other) >= 0.8 * len(pairs) else []
    is_needed = len(pairs) > distinct(own)
    return [m] if is_needed and _width(other) > 1 and not _is_date(other) else []


def _doubts(
    shape: Shape,
    columns: Sequence[Column],
    ranked: Sequence[tuple[float, int]],
    found: Sequence[int],
    *,
    is_odd: bool,
) -> Iterator[str]:
    def examples(n: int) -> str:
        return bf.listing(dict.fromkeys(token.text for token in columns[n]), 3)

    (top, best), path = ranked[0], shape[0].path
    rivals = [
        n
        for score, n in ranked
        if n not in found and top - score <= _NEAR and distinct(columns[n]) > 1
    ]
    rivals += [
        n
        for n, column in enumerate(columns)
        if _is_date(column) and distinct(column) > distinct(columns[best])
    ]
    if rivals:
        yield (
            f"In names like {path}, the people were taken to be {examples(best)}. "
            f"If they are {examples(rivals[0])}, move {{subject}} there."
        )
    elif any(n != best and columns[n][0].level == columns[best][0].level for n in found):
        yield f"In names like {path}, two fields together were taken as the person's id."
    elif is_odd and not columns[best][0].is_word:
        yield f"Names like {path} are unlike the others; {examples(best)} was taken as the person."
