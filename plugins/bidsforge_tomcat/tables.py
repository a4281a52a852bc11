"""The release as a database."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import bidsforge as bf
from bidsforge_tomcat import exports, facts, missions
from bidsforge_tomcat.database import Database, Reader
from bidsforge_tomcat.events import AFFECTIVE_BOUNDS
from bidsforge_tomcat.release import Feed, Release, Row, Seat, Span, Take, Timed, Validity
from bidsforge_tomcat.signal_tables import StationRows, key_of
from bidsforge_tomcat.validity import from_database

RAW = {kind: f"{kind}_raw" for kind in facts.MODALITIES}
SYNC = {kind: f"{kind}_sync" for kind in ("eeg", "fnirs", "ekg", "gsr")}
_MESSAGES = "minecraft_testbed_message"
_TASK_TABLES = {
    "rest_state": "rest_state_task",
    "finger_tapping": "finger_tapping_task_observation",
    "affective_individual": "affective_task_event",
    "affective_team": "affective_task_event",
    "ping_pong_competitive": "ping_pong_competitive_task_observation",
    "ping_pong_cooperative": "ping_pong_cooperative_task_observation",
    **dict.fromkeys(facts.MISSIONS.values(), "minecraft_mission"),
}
_MOST_ROWS_WITHOUT_INDEX = 200_000


@dataclass(frozen=True)
class TableLog:
    """``stations`` gives each participant's, for the table that names people instead."""

    database: Database
    table: str
    where: Mapping[str, Any] = field(metadata=bf.PRIVATE)
    stations: Mapping[int | None, str] = field(default_factory=dict)

    def rows(self) -> list[Row]:
        with self.database.connect() as reader:
            rows = reader.records(self.table, where=self.where)
        for row in rows:
            row["time"] = _time(row["timestamp_unix"], self.table)
            if self.table == _MESSAGES:
                row["points"] = missions.team_score(row["message"])
            elif self.stations:
                person = row.get("participant", row.get("participant_id"))
                row["station"] = self.stations.get(person)
        return sorted(rows, key=lambda row: row["time"])


def _time(text: Any, table: str) -> float:
    try:
        return float(text)
    except (TypeError, ValueError):
        message = f"A timestamp in {table} is not a number."
        raise bf.BidsforgeError("table.not-a-number", message, "Restore the table.") from None


class Tables(Release):
    def __init__(self, reader: Reader, validity: Validity | None, *, derivatives: bool) -> None:
        super().__init__(validity or from_database(reader))
        self.reader, self.place = reader, reader.database.place
        self.findings += [*self._absent(), *self._cut_exports(), *self._unwatched()]
        self.raw = {kind: table for kind, table in RAW.items() if self._is_usable(table)}
        self.sync = {
            k: table for k, table in SYNC.items() if derivatives and self._is_usable(table)
        }
        self._rows = cache(self._station_rows)
        self._rates = cache(self._sync_rates)
        self._extent = cache(self._first_to_last)
        self._attempts = cache(self._mission_attempts)

    def demographics(self) -> bf.Table | None:
        return self._as_text("participant")

    def survey(self) -> bf.Table | None:
        return self._as_text("post_game_survey")

    def takes(self, seat: Seat, team: Sequence[Seat]) -> Iterator[Take]:
        is_held = self.reader.has(_TASK_TABLES[seat.task])
        if not (is_held and (timed := self.attempt(lambda: self._timed(seat, team), seat))):
            return
        span, log = timed
        raw = {
            kind: self._feed(table, seat, span, facts.NOMINAL_RATES[kind])
            for kind, table in self.raw.items()
            if seat.is_valid(kind)
        }
        yield Take(span, log, raw)
        for rate in self._rates(seat.group):
            feeds = {
                kind: self._feed(table, seat, span, rate)
                for kind, table in self.sync.items()
                if seat.is_valid(kind)
            }
            yield Take(span, log, feeds, f"release-sync-{rate}hz", raw)

    def _feed(self, table: str, seat: Seat, span: Span, rate: float) -> Feed | None:
        frequency = rate if table in SYNC.values() else None
        station = partial(self._rows, table, seat.group, seat.station, frequency)
        return self.attempt(lambda: station().during(span, rate), seat)

    def _station_rows(self, table: str, group: str, station: str, rate: int | None) -> StationRows:
        where = {"group_session": group, "station": station}
        return StationRows(self.reader, table, {**where, "frequency": rate} if rate else where)

    def _sync_rates(self, group: str) -> list[int]:
        where = {"group_session": group}
        found = (self.reader.distinct(table, "frequency", where) for table in self.sync.values())
        return sorted({rate for rates in found for rate in rates})

    def _timed(self, seat: Seat, team: Sequence[Seat]) -> Timed | None:
        """The windows are those by which the release labels its raw rows."""
        table, where = _TASK_TABLES[seat.task], dict[str, Any](group_session=seat.group)
        if table == "minecraft_mission":
            attempts = self._attempts().get(seat.group, ())
            return missions.last_attempt(attempts, seat.group, seat.task, self.findings)
        if table == "rest_state_task":
            rows = self.reader.records(
                table, ["start_timestamp_unix", "stop_timestamp_unix"], where
            )
            span = Span.of(_time(time, table) for row in rows for time in row.values())
            return (span, None) if span else None
        stations = {}
        if table == "affective_task_event":
            where["task_type"] = seat.task.removeprefix("affective_")
            where |= {"participant": seat.person} if where["task_type"] == "individual" else {}
            stations = {member.person: member.station for member in team}
            rows = self.reader.records(table, ["timestamp_unix", "event_type"], where)
            bounds = (row for row in rows if row["event_type"] in AFFECTIVE_BOUNDS)
            span = Span.of(_time(row["timestamp_unix"], table) for row in bounds)
        else:
            span = self._extent(table, seat.group)
        if seat.task == "ping_pong_competitive":
            where["player_1_station"] = next(m[0] for m in facts.MATCHES if seat.station in m)
        return (span, TableLog(self.reader.database, table, where, stations)) if span else None

    def _first_to_last(self, table: str, group: str) -> Span | None:
        """Unix times all have ten digits before the point, so as text they sort as numbers."""
        where = {"group_session": group}
        time = self.reader.column(table, "timestamp_unix")
        sql = f"SELECT min({time}), max({time}) FROM {table} WHERE "
        (ends,) = self.reader.fetch(sql + self.reader.matching(table, where), where)
        return Span.of(_time(end, table) for end in ends if end is not None)

    def _mission_attempts(self) -> dict[str, list[missions.Attempt]]:
        table, ends = (
            "minecraft_mission",
            [f"mission_{e}_timestamp_unix" for e in ("start", "stop")],
        )
        attempts: dict[str, list[missions.Attempt]] = {}
        for row in self.reader.records(table, ["id", "group_session", "name", *ends]):
            where = {"mission": row["id"], "topic": facts.SCORE_TOPIC}
            log = TableLog(self.reader.database, _MESSAGES, where)
            start, stop = (_time(row[end], table) for end in ends)
            attempts.setdefault(row["group_session"], []).append(
                missions.Attempt(
                    facts.MISSIONS.get(row["name"], ""),
                    start,
                    stop,
                    log if self.reader.has(_MESSAGES) else None,
                )
            )
        return attempts

    def _as_text(self, table: str) -> bf.Table | None:
        if not self.reader.has(table):
            return None
        rows = [
            {
                k: None if v is None else str(int(v) if isinstance(v, bool) else v)
                for k, v in r.items()
            }
            for r in self.reader.records(table)
        ]
        return bf.Table(self.reader.columns(table), rows, path=self.place)

    def _absent(self) -> Iterator[bf.Finding]:
        others = [*_TASK_TABLES.values(), _MESSAGES, "participant", "post_game_survey"]
        wanted = dict.fromkeys([*RAW.values(), *SYNC.values(), *others])
        if absent := [table for table in wanted if not self.reader.has(table)]:
            yield bf.Finding.warning(
                "tomcat.absent-tables",
                f"The source lacks {bf.listing(absent, 20)}; the rest is converted.",
                "Of the signals, tomcat-core.db holds only fNIRS; the PostgreSQL dump holds all.",
                self.place,
            )

    def _cut_exports(self) -> Iterator[bf.Finding]:
        for path in self.reader.database.files if self.reader.database.is_exported else ():
            if self.reader.fetch(f"SELECT count(*) FROM {path.stem}") == [(exports.ROW_LIMIT,)]:
                yield bf.Finding.warning(
                    "tomcat.export-cut",
                    f"It has exactly {exports.ROW_LIMIT:,} rows, where the site cuts exports.",
                    "Later rows are almost surely missing. Convert the database instead.",
                    path,
                )

    def _unwatched(self) -> Iterator[bf.Finding]:
        if self.reader.database.url and not self.reader.database.revision:
            yield bf.Finding.warning(
                "tomcat.changes-unseen",
                "This server does not count writes, so a rerun takes changed values for unchanged.",
                "After changing the tables, convert into a new folder.",
                self.place,
            )

    def _is_usable(self, table: str) -> bool:
        """Without its key's index, each look-up would read the whole table."""
        if not self.reader.has(table):
            return False
        if self.reader.is_indexed(table, key_of(table)):
            return True
        if not self.reader.fetch(
            f"SELECT 1 FROM {table} LIMIT 1 OFFSET {_MOST_ROWS_WITHOUT_INDEX}"
        ):
            return True
        message = f"{table} is large and has lost the index on its key, so it is left out."
        fix = f"Run: CREATE INDEX {table}_key ON {table} ({', '.join(key_of(table))});"
        self.findings.append(bf.Finding.error("tomcat.no-index", message, fix, self.place))
        return False
