"""Tables that people edit too. Digests of what bidsforge wrote tell their cells from its own."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field

from bidsforge.engine.fingerprint import digest
from bidsforge.engine.merge import Rows, unless_a_leak
from bidsforge.findings import Finding, listing
from bidsforge.privacy.days import LAST_SHIFTED_YEAR
from bidsforge.privacy.policy import Privacy
from bidsforge.tables.bids_text import MISSING, parse_tsv, tsv_text

#: By row and column, the digests of what bidsforge wrote into a cell, the latest first.
Base = dict[str, dict[str, str]]
#: In place of digests: bidsforge wrote a value here, and nothing says which.
UNKNOWN = "?"
NOTHING = digest(MISSING, 4)
_REMEMBERED = 8


@dataclass
class SharedTable:
    """``doubtful`` collects the row and column of each cell that may or may not be a hand edit.

    ``redated`` collects the rows whose edited time had to go, to keep the intervals true.
    ``privacies`` has what is known of each row's person.
    """

    text: str
    key: str
    base: Base
    overwrite: bool = False
    doubtful: list[tuple[str, str]] = field(default_factory=list)
    redated: list[str] = field(default_factory=list)
    privacies: Mapping[str, Privacy] = field(default_factory=dict)

    def __post_init__(self) -> None:
        text = self.text if self.text.strip() else self.key
        self.columns, self.rows = parse_tsv(text, to_rewrite=True)
        names = [row[self.key] for row in self.rows]
        self._was_sorted = names == sorted(names)
        written = {column for cells in self.base.values() for column in cells}
        self._deleted = written.difference(self.columns) if self.rows else set()

    def merged(self) -> str:
        rows = sorted(self.rows, key=lambda row: row[self.key]) if self._was_sorted else self.rows
        return tsv_text(self.columns, rows)

    def recall(self, row: str, column: str, value: str) -> None:
        """What bidsforge last wrote into a cell, where no digest tells."""
        if self.base.get(row, {}).get(column) == UNKNOWN:
            self.base[row][column] = digest(value, 4)

    def put(self, ours: Rows) -> None:
        by_key = {row[self.key]: row for row in self.rows}
        for new in ours:
            name = new[self.key]
            if name not in by_key:
                self.rows.append(by_key.setdefault(name, {self.key: name}))
            written = self.base.setdefault(name, {})
            for column, value in new.items():
                if column in self._deleted:
                    written[column] = ""
                elif column != self.key:
                    self.columns += [] if column in self.columns else [column]
                    self._put_cell(by_key[name], column, value)

    def _put_cell(self, row: dict[str, str], column: str, value: str) -> None:
        written, current = self.base[row[self.key]], row.get(column, value)
        latest, *earlier = written.get(column, "").split() or [NOTHING]
        # An earlier value of ours is back after a checkout, and also after an edit.
        is_doubtful = current != MISSING and (latest == UNKNOWN or digest(current, 4) in earlier)
        is_leak = column == "acq_time" and is_shifted(value) and not is_shifted(current)
        if is_doubtful and (privacy := self.privacies.get(row[self.key])):
            is_leak |= unless_a_leak(current, value, privacy) == value
        has_moved = latest not in (UNKNOWN, NOTHING, digest(value, 4))
        is_replaced = is_doubtful and (self.overwrite or is_leak)
        if current == value or digest(current, 4) == latest or is_replaced:
            row[column] = value
        elif column == "acq_time" and current != MISSING and has_moved:
            row[column] = value
            self.redated.append(row[self.key])
        elif is_doubtful:
            self.doubtful.append((row[self.key], column))
            return
        history = dict.fromkeys([digest(value, 4), latest, *earlier])
        written[column] = " ".join([d for d in history if d != UNKNOWN][:_REMEMBERED])

    def drop_rows(self, names: Collection[str]) -> None:
        self.rows = [row for row in self.rows if row[self.key] not in names]
        for name in names:
            self.base.pop(name, None)

    def drop_columns(self, unwanted: Collection[str]) -> None:
        """Those of them that bidsforge put there."""
        ours = {column for cells in self.base.values() for column in cells if column in unwanted}
        for cells in self.base.values():
            for column in ours:
                cells.pop(column, None)
        self.columns = [c for c in self.columns if c not in ours or c == self.key]

    def clean(self, privacy: Privacy, times: Mapping[str, str | None]) -> int:
        """De-identify what people typed, and count the cells. ``times`` are the shifted ones."""
        before = [dict(row) for row in self.rows]
        for row, cleaned in zip(self.rows, privacy.rows(before), strict=True):
            time = row.get("acq_time", MISSING)
            row.update(cleaned, **{self.key: row[self.key]})
            if "acq_time" in row:
                row["acq_time"] = time if is_shifted(time) else times.get(row[self.key]) or MISSING
        pairs = zip(before, self.rows, strict=True)
        return sum(old[column] != new[column] for old, new in pairs for column in old)


def is_shifted(time: str | None) -> bool:
    """Whether it states no real date."""
    if not time or time == MISSING:
        return True
    year = re.match(r"(\d{4})-", time)
    return bool(year and int(year[1]) <= LAST_SHIFTED_YEAR)


def doubtful_values(name: str, places: Iterable[str]) -> Finding:
    message = (
        f"This conversion gives other values for {listing(places)}. Nothing on this "
        "computer tells whether the present ones were set by hand, so they stay."
    )
    fix = "Correct them by hand, or pass --overwrite to take the new ones."
    return Finding.warning("output.edits-kept", message, fix, name)
