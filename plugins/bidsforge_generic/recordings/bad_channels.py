"""``bad_channels``: a spreadsheet of whose channels were bad, and why."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import bidsforge as bf
from bidsforge_generic.labels import Labels

_COLUMNS = {
    "subject": ("participant_id", "subject", "subject_id", "participant", "sub_id", "sub", "id"),
    "session": ("session", "session_id", "ses", "visit", "timepoint"),
    "task": ("task",),
    "run": ("run",),
    "acq": ("acq",),
    "channels": ("bad_channels", "bad_channel", "channels", "channel", "bads", "bad", "name"),
    "reason": ("reason", "reasons", "status_description", "description", "why"),
    "status": ("status",),
}
_NONE = re.compile(r"none|na|[-–]*", re.IGNORECASE)


def _whole(cell: str | None) -> str:
    """Programs write 1.0 in a column that has gaps, and that is not person 10."""
    return re.sub(r"^(\d+)\.0+$", r"\1", cell or "")


@dataclass(frozen=True)
class Bad:
    """One row. With ``numbered``, a number is a channel's place in the recording, from 1."""

    labels: bf.Json
    channels: str
    reason: str | None
    line: int
    numbered: bool

    def names(self, known: Sequence[str], in_order: Sequence[str] = ()) -> Iterator[str]:
        """Spaces separate channels too, except within one of the ``known`` names."""
        for piece in re.split(r"[,;\n]", self.channels.strip("[]{}")):
            text = piece.strip(" '\"")
            for name in [text] if text in known or text.casefold() in known else text.split():
                is_place = self.numbered and name.isdecimal() and 0 < int(name) <= len(in_order)
                if not _NONE.fullmatch(name):
                    yield in_order[int(name) - 1] if is_place else name

    def fields(self, earlier: bf.Json) -> bf.Json:
        reasons = dict.fromkeys(filter(None, (earlier.get("status_description"), self.reason)))
        return {"status": "bad", "status_description": "; ".join(reasons) or None}


class BadChannels:
    """One table, which remembers the rows that were asked for."""

    def __init__(self, stated: str | bf.Json, request: bf.Request) -> None:
        settings: bf.Json = {"table": stated} if isinstance(stated, str) else stated
        if "table" not in settings:
            raise bf.BidsforgeError("study.invalid", "'bad_channels' lacks 'table'.", "Add it.")
        names = {
            **_COLUMNS,
            **{role: (name,) for role, name in settings.get("columns", {}).items()},
        }
        self.table = table = bf.read_table(
            request.path(settings["table"]), sheet=settings.get("sheet"), expect=names["channels"]
        )
        needed = ("subject", "channels", *settings.get("columns", ()))
        found = {r: (table.require if r in needed else table.find)(*names[r]) for r in names}
        self.columns = {role: column for role, column in found.items() if column}
        self.rows = list(self._rows(settings.get("numbered", False)))
        self._used: set[int] = set()

    def _rows(self, numbered: bool) -> Iterator[Bad]:
        for row, line in zip(self.table.rows, self.table.lines, strict=True):
            cells = {role: _whole(row[c]) for role, c in self.columns.items() if row[c]}
            channels, reason = cells.pop("channels", ""), cells.pop("reason", None)
            status = cells.pop("status", "bad").casefold()
            if channels and ("subject" not in cells or status not in ("good", "bad")):
                message = "This row has no subject, or a status other than good or bad."
                fix = "Fill in the subject on every row that names a channel."
                raise bf.BidsforgeError("table.invalid", message, fix, self.table.path, row=line)
            if status == "bad" and not _NONE.fullmatch(channels.strip("[] ")):
                yield Bad(cells, channels, reason, line, numbered)

    def of(self, labels: bf.Json, known: Labels) -> list[Bad]:
        """A row that leaves the session, task or run empty is about all of them."""
        rows = [row for row in self.rows if known.select(row.labels, labels)]
        self._used.update(row.line for row in rows)
        return rows

    def findings(self) -> Iterator[bf.Finding]:
        table = self.table
        yield from table.findings
        if lines := [row.line for row in self.rows if row.line not in self._used]:
            message = f"No recording has the labels on line {bf.listing(lines)}."
            fix = "Those channels are not marked. Spell the labels as the recordings do."
            yield bf.Finding.warning("study.no-effect", message, fix, table.path, row=lines[0])
        if unread := [column for column in table.columns if column not in self.columns.values()]:
            message = f"These columns are not read: {bf.listing(unread)}."
            fix = "If one holds the session, task, run or reason, map it in bad_channels.columns."
            yield bf.Finding.info("study.no-effect", message, fix, table.path)
