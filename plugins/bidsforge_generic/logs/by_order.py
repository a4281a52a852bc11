"""Matching by order alone, after a search for whatever speaks against it."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import groupby, pairwise

import numpy as np

import bidsforge as bf
from bidsforge_generic.logs.pairs import CHECK, Pairs, Side, out_of_rhythm

_SUBJECT = ("subject", "participant", "subject_nr", "subject_id", "participant_id")
_LAGS = (1, -1, 2, -2)
# An unrelated column follows the codes through so many changes less than once in a billion.
_CHANGES = 18
_OFTEN = 4
_UNCHECKED = (
    "The log is joined by order alone, which a lost marker and a stray one, or another person's "
    "log, would pass too."
)


def match(table: bf.Table, markers: Side, subject: str | None, *, is_trusted: bool) -> Pairs:
    if len(table.rows) != len(markers):
        raise bf.AlignmentError(
            "alignment.count",
            f"The log has {bf.plural(len(table.rows), 'row')} and the recording "
            f"{bf.plural(len(markers), 'marker')}, so order alone cannot join them.",
            "Give 'code' or 'times', or drop the rows that sent no marker with 'skip' or "
            "'skip_rows'.",
        )
    codes = markers.codes.tolist()
    columns = {name: table.texts(name) for name in table.columns}
    is_vouched = any(_follows(cells, codes) for cells in columns.values())
    objection = _stray_marker(markers)
    if not is_vouched:
        objection = _shifted_column(columns, codes) or objection or other_subject(table, subject)
    if objection and not is_trusted:
        fix = f"{CHECK}, and give 'code' or 'times'; or, if the order is right, set 'trust_order'."
        raise bf.AlignmentError("alignment.no-fit", objection, fix)
    return Pairs(np.arange(len(markers)), "order", objection or ("" if is_vouched else _UNCHECKED))


def _expected(cells: Sequence[str | None], codes: list[int], lag: int) -> dict[int, str | None]:
    """For each frequent code, the value that most often stands ``lag`` rows after its marker."""
    seen: dict[int, Counter[str | None]] = defaultdict(Counter)
    for n in range(max(0, -lag), len(codes) - max(0, lag)):
        seen[codes[n]][cells[n + lag]] += 1
    return {code: c.most_common(1)[0][0] for code, c in seen.items() if c.total() >= _OFTEN}


def _follows(cells: Sequence[str | None], codes: list[int]) -> bool:
    """Whether the codes tell this column's value in every row, as they do a condition's."""
    expected = _expected(cells, codes, 0)
    told = [
        (cell, expected[code]) for cell, code in zip(cells, codes, strict=True) if code in expected
    ]
    return all(a == b for a, b in told) and sum(a != b for a, b in pairwise(told)) >= _CHANGES


def _shifted_column(columns: dict[str, list[str | None]], codes: list[int]) -> str:
    for name, cells in columns.items():
        for lag in _LAGS if 1 < len(set(cells)) <= len(cells) / _OFTEN else ():
            rows = range(max(0, -lag), len(codes) - max(0, lag))
            # Most rows may lie in the shifted stretch, or outside it.
            for expected in (_expected(cells, codes, lag), _expected(cells, codes, 0)):
                hits = {
                    n: codes[n] in expected and expected[codes[n]] == cells[n + lag] for n in rows
                }
                for is_hit, group in groupby(rows, hits.__getitem__):
                    run = list(group)
                    if is_hit and sum(cells[n] != cells[n + lag] for n in run) >= _CHANGES:
                        return (
                            f"From marker {run[0] + 1} to marker {run[-1] + 1}, the log's {name} "
                            f"follows the codes {bf.plural(abs(lag), 'row')} off."
                        )
    return ""


def _stray_marker(markers: Side) -> str:
    """With equal counts, a stray marker means that another one is lost."""
    is_extra, _ = out_of_rhythm(markers.times)
    if not is_extra.any():
        return ""
    return (
        f"The markers keep a rhythm, but two at {markers.times[is_extra][0]:.2f} s come too close "
        "for it; one may be stray, and another lost."
    )


def other_subject(table: bf.Table, subject: str | None) -> str:
    """Labs prefix their numbers, and programs start at 0, so only a plain difference counts."""
    column = table.find(*_SUBJECT)
    cells = set(table.texts(column)) if column else set()
    if len(cells) != 1:
        return ""
    ours, theirs = (
        "".join(re.findall(r"\d", text or "")).lstrip("0") for text in (subject, *cells)
    )
    if ours.endswith(theirs) or theirs.endswith(ours):
        return ""
    return f"The log's column {column} names another subject than the recording's, {subject}."
