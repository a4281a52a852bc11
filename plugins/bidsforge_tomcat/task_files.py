"""A raw folder's task logs: CSV files in the early groups, and XDF streams in the later ones."""

from __future__ import annotations

import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import bidsforge as bf
from bidsforge_tomcat import facts
from bidsforge_tomcat.release import Row, Seat
from bidsforge_tomcat.streams import stream_in
from bidsforge_tomcat.validity import whole_number


@dataclass(frozen=True)
class FileLog:
    """A CSV file, or the XDF stream numbered ``stream``. ``stations`` is by the log's own ids."""

    task: str
    path: Path
    stream: int | None = None
    stations: Mapping[int | None, str] = field(default_factory=dict)

    def rows(self) -> list[Row]:
        try:
            return sorted(map(self._as_in_database, self.logged()), key=lambda row: row["time"])
        except (KeyError, ValueError, TypeError, AttributeError):
            cause = f"its rows are not those of {self.task}"
            raise bf.unreadable(self.path, "ToMCAT task log", cause) from None

    def logged(self) -> Iterator[Row]:
        if self.stream is None:
            table = bf.read_table(self.path, expect=["time"])
            for row, time, line in zip(table.rows, table.numbers("time"), table.lines, strict=True):
                if time is None:
                    raise bf.unreadable(self.path, "ToMCAT task log", f"line {line} has no time")
                yield {**{name.lower(): cell for name, cell in row.items()}, "time": time}
            return
        # As in the database: frames keep the program's time, and events take the stream's.
        has_frames = self.task.startswith(("finger", "ping_pong"))
        for time, (text, *_) in stream_in(self.path, self.stream).texts():
            row = json.loads(text)
            yield row if has_frames else {**row, "time": time}

    def _as_in_database(self, logged: Row) -> Row:
        """Columns that are named by participant id are taken by their position."""
        row = {**logged, "time": float(logged["time"])}
        names, cells = list(logged), list(logged.values())
        if self.task == "finger_tapping":
            bars = zip(facts.STATIONS, cells[names.index("countdown_timer") + 1 :], strict=True)
            return row | {f"{station}_spacebar_pressed": bar for station, bar in bars}
        if self.task.startswith("affective"):
            return row | {"station": self.stations.get(whole_number(row["subject_id"]))}
        if not self.task.startswith("ping_pong"):
            return row
        is_team = self.task.endswith("cooperative")
        players = ("player_1", "player_2", *(("player_3", "ai") if is_team else ()))
        movers = ("ball", *(f"{player}_paddle" for player in players))
        columns = [f"{mover}_position_{axis}" for mover in movers for axis in "xy"]
        positions = cells[names.index("ball_x") : names.index("seconds")]
        # One group's log lacks the computer's paddle.
        columns = columns[:-2] if is_team and len(positions) < len(columns) else columns
        left, right = ("team", "ai") if is_team else players
        scores = {f"{left}_score": row["score_left"], f"{right}_score": row["score_right"]}
        return (
            row | scores | dict(zip(columns, positions, strict=True), task_started=row["started"])
        )


def match_ids(logged: Collection[int], team: Sequence[Seat]) -> dict[int | None, str]:
    """The station of each id in the logs, where one id may be mistyped or 99999."""
    stations: dict[int | None, str] = {s.person: s.station for s in team if s.person in logged}
    confederates = [s for s in team if s.is_confederate and s.station not in stations.values()]
    if facts.ANY_CONFEDERATE in logged and len(confederates) == 1:
        stations[facts.ANY_CONFEDERATE] = confederates[0].station
    spare = [person for person in logged if person not in stations]
    free = [seat.station for seat in team if seat.station not in stations.values()]
    return stations | ({spare[0]: free[0]} if len(spare) == len(free) == 1 else {})
