"""A raw folder's task logs: CSV files in the early groups, and XDF streams in the later ones."""

from __future__ import annotations

import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import bidsforge as bf
from bidsforge_tomcat import facts
from bidsforge_tomcat.release import Row, Seat
from bidsforge_tomcat.streams import stream_in
from bidsforge_tomcat.validity import is_placeholder, whole_number


@dataclass(frozen=True)
class FileLog:
    """A CSV file, or the XDF stream numbered ``stream``. ``stations`` is by the log's own ids.

    ``players`` are the ids that name its columns, in the order of their stations.
    """

    task: str
    path: Path
    stream: int | None = None
    stations: Mapping[int | None, str] = field(default_factory=dict)
    players: Sequence[str] = ()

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
        row = {**logged, "time": float(logged["time"])}
        if self.task.startswith("affective"):
            return row | {"station": self.stations.get(whole_number(row["subject_id"]))}
        if self.task == "rest_state":
            return row
        listed = self.ids_in(logged)
        ids = [*self.players, *(name for name in listed if name not in self.players)]
        if self.task == "finger_tapping":
            bars = zip(facts.STATIONS, ids, strict=True)
            return row | {f"{station}_spacebar_pressed": row[name] for station, name in bars}
        is_team = self.task.endswith("cooperative")
        players = ("player_1", "player_2", *(("player_3", "ai") if is_team else ()))
        # One group's log lacks the computer's paddle.
        paddles = [f"{player}_paddle" for player in players[: max(len(ids), 3)]]
        movers = zip(("ball", *paddles), ("ball", *ids), strict=True)
        positions = {f"{m}_position_{a}": row[f"{name}_{a}"] for m, name in movers for a in "xy"}
        left, right = ("team", "ai") if is_team else players
        if not is_team and ids != listed and float(row[f"{ids[0]}_x"]) > float(row[f"{ids[1]}_x"]):
            left, right = right, left
        scores = {f"{left}_score": row["score_left"], f"{right}_score": row["score_right"]}
        return row | scores | positions | {"task_started": row["started"]}

    def ids_in(self, logged: Row) -> list[str]:
        """The ids that name a row's columns of space bars or paddles, as they come."""
        names = list(logged)
        if self.task == "finger_tapping":
            return names[names.index("countdown_timer") + 1 :]
        paddles = names[names.index("ball_y") + 1 : names.index("seconds")]
        return [name.removesuffix("_x") for name in paddles[::2]]


def seat_players(
    log: FileLog, stations: Sequence[str], team: Sequence[Seat], findings: list[bf.Finding]
) -> tuple[str, ...]:
    """The id in the log's header for each station: by name, or else by what is left over."""
    try:
        names = [
            name for row in islice(log.logged(), 1) for name in log.ids_in(row) if name != "ai"
        ]
    except (KeyError, ValueError, TypeError, AttributeError):
        names = []
    if len(names) != len(stations):
        return ()  # Reading its rows says what is wrong.
    seats = [seat for seat in team if seat.station in stations and not is_placeholder(seat.person)]
    by_person = {seat.person: seat.station for seat in seats if seat.person is not None}
    known = {by_person[n]: name for name in names if (n := whole_number(name)) in by_person}
    spare = [name for name in names if name not in known.values()]
    free = [station for station in stations if station not in known]
    if len(spare) > 1 and any(stations.index(s) != names.index(name) for s, name in known.items()):
        message = f"Its columns are not in the usual order, and {bf.listing(spare)} sat nowhere."
        fix = "Correct the ids in a copy of its header, or in the validity table."
        raise bf.BidsforgeError("tomcat.task-log", message, fix, log.path)
    guessed = dict(zip(free, spare, strict=True))
    numbered = ((station, name, whole_number(name)) for station, name in guessed.items())
    if odd := [f"{name} for {s}" for s, name, n in numbered if n and not is_placeholder(n)]:
        message = f"Its header has ids of nobody at these stations. Taken: {bf.listing(odd)}."
        fix = "That is where no other id fits. Correct a copy of the header if this is wrong."
        findings.append(bf.Finding.warning("tomcat.id-matched", message, fix, log.path))
    return tuple((known | guessed)[station] for station in stations)


def match_ids(logged: Collection[int], team: Sequence[Seat]) -> dict[int | None, str]:
    """The station of each id in the logs, where one id may be mistyped or 99999."""
    stations: dict[int | None, str] = {s.person: s.station for s in team if s.person in logged}
    confederates = [s for s in team if s.is_confederate and s.station not in stations.values()]
    if facts.ANY_CONFEDERATE in logged and len(confederates) == 1:
        stations[facts.ANY_CONFEDERATE] = confederates[0].station
    spare = [person for person in logged if person not in stations]
    free = [seat.station for seat in team if seat.station not in stations.values()]
    return stations | ({spare[0]: free[0]} if len(spare) == len(free) == 1 else {})
