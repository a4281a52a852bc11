"""The signal tables, which hold hundreds of millions of rows and have no index on time.

A station's ``id`` counts its rows in recorded order, so a search over ids finds a task's rows in
a few look-ups of the key, and blocks of ids read them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import numpy as np

import bidsforge as bf
from bidsforge_tomcat import facts
from bidsforge_tomcat.database import Database, Reader, quoted
from bidsforge_tomcat.release import Chunk, Span, require_unix_time

_CELLS_IN_BLOCK = 200_000


def key_of(table: str) -> list[str]:
    """The columns of the table's key."""
    if table.endswith("_sync"):
        return ["group_session", "frequency", "station", "id"]
    return ["group_session", "station", "participant", "id"]


@dataclass(frozen=True)
class TableFeed:
    """``parts`` are the conditions that together give a station's rows.

    A raw table's key has the participant before the id, so each participant is one part.
    """

    database: Database
    table: str
    parts: Sequence[str]
    values: Mapping[str, Any] = field(metadata=bf.PRIVATE)
    ids: range
    columns: Sequence[str]
    first: float = field(metadata=bf.PRIVATE)

    def chunks(self, columns: Sequence[str]) -> Iterator[Chunk]:
        selected = ", ".join(["id", "timestamp_unix", *map(quoted, columns)])
        sql = " UNION ALL ".join(
            f"SELECT {selected} FROM {self.table} WHERE {part} AND id >= :low AND id < :high"
            for part in self.parts
        )
        step = _CELLS_IN_BLOCK // (len(columns) + 8)
        with self.database.connect() as reader:
            for low in self.ids[::step]:
                limits = {"low": low, "high": min(low + step, self.ids.stop)}
                if rows := reader.fetch(sql, {**self.values, **limits}):
                    block = _numbers(rows, self.table)
                    block = block[np.argsort(block[:, 0], kind="stable")]
                    yield block[:, 1], block[:, 2:]


def _numbers(rows: Sequence[Sequence[Any]], table: str) -> np.ndarray[Any, np.dtype[np.float64]]:
    """NULL becomes NaN, except in the id and the time."""
    try:
        block = np.array(rows, dtype=np.float64)
        if np.isfinite(block[:, :2]).all():
            return block
    except ValueError:
        pass
    raise bf.BidsforgeError(
        "table.not-a-number",
        f"In {table}, a timestamp or a sample from id {rows[0][0]} on is not a number.",
        "Check that the table is the release's own.",
    )


class _Stamp(NamedTuple):
    id: int
    time: float


class StationRows:
    """One station's rows in one table."""

    def __init__(self, reader: Reader, table: str, where: Mapping[str, Any]) -> None:
        self.reader, self.table, self.where = reader, table, where
        self.parts = [reader.matching(table, where)]
        if "participant" in key_of(table):
            column = reader.column(table, "participant")
            people = reader.distinct(table, "participant", where)
            self.parts = [f"{self.parts[0]} AND {column} = {int(person)}" for person in people]
        stored = reader.columns(table)
        self.columns = [c for c in facts.COLUMNS[table.partition("_")[0]] if c in stored]
        self._from = cache(self._first_from)
        self._ends = sorted([*self._look(0, "ASC"), *self._look(0, "DESC")])
        if self._ends:
            require_unix_time(self._ends[0].time, table)
            _require_forwards(self._ends, table)

    def during(self, span: Span, rate: float) -> TableFeed | None:
        wider = span.around(rate)
        first, after = self._search(wider.start), self._search(wider.stop)
        if first is None or first == after or first.time >= span.stop:
            return None
        ids = range(first.id, after.id if after else self._ends[-1].id + 1)
        if len(ids) < 2 or self._from(first.id + 1) == after:
            return None
        return TableFeed(
            self.reader.database,
            self.table,
            self.parts,
            self.where,
            ids,
            self._recorded(first),
            first.time,
        )

    def _recorded(self, first: _Stamp) -> list[str]:
        """Without the extra EEG channels where the first second has no value of them."""
        extras = [column for column in self.columns if column in facts.EXTRA_EEG]
        if not extras:
            return self.columns
        counts = ", ".join(f"COUNT({column})" for column in extras)
        sql = " UNION ALL ".join(
            f"SELECT {counts} FROM {self.table} WHERE {part} AND id >= :start AND id < :stop"
            for part in self.parts
        )
        rows = self.reader.fetch(sql, {**self.where, "start": first.id, "stop": first.id + 500})
        empty = {column for n, column in enumerate(extras) if not any(row[n] for row in rows)}
        return [column for column in self.columns if column not in empty]

    def _look(self, id: int, order: str) -> list[_Stamp]:
        """Each part's first or last row from ``id`` on."""
        sql = " UNION ALL ".join(
            f"SELECT * FROM (SELECT id, timestamp_unix FROM {self.table} "
            f"WHERE {part} AND id >= :id ORDER BY id {order} LIMIT 1) AS part{number}"
            for number, part in enumerate(self.parts)
        )
        rows = self.reader.fetch(sql, {**self.where, "id": id}) if sql else []
        return [_Stamp(int(n), float(t)) for n, t in _numbers(rows, self.table)] if rows else []

    def _first_from(self, id: int) -> _Stamp:
        return min(self._look(id, "ASC"))

    def _search(self, time: float) -> _Stamp | None:
        """The first row at or after ``time``."""
        if not self._ends or self._ends[-1].time < time:
            return None
        before, found = self._ends[0], self._ends[-1]
        if before.time >= time:
            return before
        # No row has an id from ``top`` up to that of ``found``.
        top, step = found.id, 0
        while top - before.id > 1:
            step += 1
            # Interpolating hits an even clock at once; halving bounds the cost of an uneven one.
            share = 0.5 if step % 3 == 0 else (time - before.time) / (found.time - before.time)
            guess = min(top - 1, before.id + max(1, math.ceil(share * (top - before.id))))
            row = self._from(guess)
            _require_forwards([before, row, found], self.table)
            if row.time >= time:
                found, top = row, guess
            else:
                before = row
        return found


def _require_forwards(stamps: Sequence[_Stamp], table: str) -> None:
    # Gaze rows can be out of order by milliseconds, which does no harm to a search.
    if np.diff([stamp.time for stamp in stamps]).min() < -1:
        raise bf.BidsforgeError(
            "tomcat.clock",
            f"The timestamps of {table} run backwards, so its tasks cannot be found.",
            "Check this station's rows in order of id.",
        )
