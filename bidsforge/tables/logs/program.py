"""What is known of the logs that one program writes."""

from __future__ import annotations

import re
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass

Rows = Sequence[dict[str, str | None]]


@dataclass(frozen=True)
class Program:
    """``claims`` tells its header row. ``timed`` matches the columns that it writes in ``unit``,
    which is in seconds. ``mend`` turns its marks for "nothing" into missing cells.
    """

    name: str
    unit: float
    timed: str
    claims: Callable[[Sequence[str]], bool] = lambda header: False
    mend: Callable[[Rows, Sequence[str]], None] = lambda rows, columns: None
    counts_whole: bool = False


def matching(pattern: str, columns: Iterable[str]) -> list[str]:
    return [column for column in columns if re.fullmatch(pattern, column)]


def blank(rows: Rows, columns: Iterable[str], marks: Container[str]) -> None:
    for column in columns:
        for row in rows:
            if (row[column] or "") in marks:
                row[column] = None
