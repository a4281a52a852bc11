"""The simulated study as the release's tables."""

from __future__ import annotations

import csv
import json
from collections.abc import Collection, Iterator
from itertools import chain, groupby, islice, product
from pathlib import Path
from typing import Any

from bidsforge import testing
from bidsforge_tomcat import facts
from bidsforge_tomcat.simulate import logs
from bidsforge_tomcat.simulate.logs import Row
from bidsforge_tomcat.simulate.study import STAND_IN, Group, Study

SYNC_RATE = 200
#: The signal tables that tomcat-core.db lacks.
NOT_IN_CORE = ("eeg_raw", "gaze_raw", "eeg_sync", "fnirs_sync", "ekg_sync", "gsr_sync")
_PLAYERS = "group_session player_1_id player_2_id"
_KEYS = {
    "group_session": "id",
    "participant": "id",
    "post_game_survey": "participant",
    "data_validity": "group_session participant station task modality",
    "eeg_device": "group_session station",
    "rest_state_task": "group_session",
    "finger_tapping_task_observation": "group_session timestamp_unix",
    "affective_task_event": "group_session participant task_type timestamp_unix",
    "ping_pong_competitive_task_observation": (
        f"{_PLAYERS} player_1_station player_2_station timestamp_unix"
    ),
    "ping_pong_cooperative_task_observation": f"{_PLAYERS} player_3_id timestamp_unix",
    "minecraft_mission": "id",
    "minecraft_testbed_message": "mission id",
    **{f"{kind}_raw": "group_session station participant id" for kind in facts.MODALITIES},
    **{f"{k}_sync": "group_session frequency station id" for k in ("eeg", "fnirs", "ekg", "gsr")},
}
SERIALS = dict(zip(facts.STATIONS, ("21010477", "20010194", "20010205"), strict=True))


def write_sqlite(path: Path, study: Study, without: Collection[str] = ()) -> Path:
    write_tables(f"sqlite:///{path}", study, without)
    return path


def write_tables(url: str, study: Study, without: Collection[str] = ()) -> None:
    """Into an empty database. In SQLite a key is a unique index, as in tomcat-core.db."""
    import sqlalchemy as sql

    engine = sql.create_engine(url, poolclass=sql.NullPool)
    is_sqlite = engine.name == "sqlite"
    with engine.begin() as connection:
        for table in (name for name in _KEYS if name not in without):
            rows = _rows(table, study)
            if not (batch := list(islice(rows, 5000))):
                continue
            key = ", ".join(_KEYS[table].split())
            typed = [f"{name} {_type([row[name] for row in batch])}" for name in batch[0]]
            typed += [] if is_sqlite else [f"PRIMARY KEY ({key})"]
            connection.exec_driver_sql(f"CREATE TABLE {table} ({', '.join(typed)})")
            marks = ", ".join(["?" if is_sqlite else "%s"] * len(batch[0]))
            while batch:
                values = [tuple(row.values()) for row in batch]
                connection.exec_driver_sql(f"INSERT INTO {table} VALUES ({marks})", values)
                batch = list(islice(rows, 5000))
            if is_sqlite:
                connection.exec_driver_sql(f"CREATE UNIQUE INDEX {table}_pkey ON {table} ({key})")


def write_exports(directory: Path, study: Study, without: Collection[str] = ()) -> Path:
    """One CSV a table, cut where the release's web site cuts it."""
    directory.mkdir(parents=True, exist_ok=True)
    for table in (name for name in _KEYS if name not in without):
        rows = islice(_rows(table, study), 50_000)
        if first := next(rows, None):
            with (directory / f"{table}.csv").open("w", encoding="utf-8", newline="") as file:
                writer = csv.DictWriter(file, list(first))
                writer.writeheader()
                writer.writerows(chain([first], rows))
    return directory


def _type(values: list[Any]) -> str:
    kind = type(next((value for value in values if value is not None), 0.0))
    return {bool: "BOOLEAN", int: "INTEGER", float: "REAL", str: "TEXT"}[kind]


def _rows(table: str, study: Study) -> Iterator[Row]:
    if table == "participant":
        blank = dict.fromkeys(logs.demographics(0, coded=False))
        others = {
            -3,
            -2,
            -1,
            STAND_IN,
            *(p for g in study.groups for p in g.people if p > STAND_IN),
        }
        yield from ({"id": p, **logs.demographics(p, coded=False)} for p in study.participants())
        yield from ({"id": person, **blank} for person in sorted(others))
    elif table == "post_game_survey":
        yield from ({"participant": p, **logs.survey(p, coded=False)} for p in study.participants())
    else:
        for group in study.groups:
            is_named = table not in ("group_session", "minecraft_testbed_message")
            named = {"group_session": group.id} if is_named else {}
            yield from ({**named, **row} for row in _group_rows(table, group))


def _group_rows(table: str, group: Group) -> Iterator[Row]:
    kind, _, form = table.partition("_")
    if form in ("raw", "sync"):
        rows_of = _raw if form == "raw" else _sync
        yield from (row for station in facts.STATIONS for row in rows_of(group, station, kind))
    elif table == "group_session":
        yield {"id": group.id, "advisor": "none", "lion_minecraft_playername": testing.PLANTED_NAME}
    elif table == "eeg_device":
        yield from ({"station": station, "device_id": n} for station, n in SERIALS.items())
    elif table == "data_validity":
        for station, task, modality in product(facts.STATIONS, group.tasks, facts.MODALITIES):
            seat = {"participant": group.person(station, task), "station": station, "task": task}
            yield {
                **seat,
                "modality": modality,
                "is_valid": group.is_valid(station, task, modality),
            }
    else:
        for task in group.tasks:
            if task in facts.MISSIONS.values():
                yield from _mission(table, group, task)
            elif table.startswith(task.removesuffix("_individual").removesuffix("_team")):
                yield from task_rows(group, task)


def _stamp(time: float, prefix: str = "") -> Row:
    return {f"{prefix}timestamp_unix": repr(time), f"{prefix}timestamp_iso8601": logs.iso(time)}


def _raw(group: Group, station: str, modality: str) -> Iterator[Row]:
    """Rows between tasks belong to nobody, so the key's order is not that of time."""
    times, values = group.whole_stream(station, modality)
    blank, columns = dict.fromkeys(facts.COLUMNS[modality]), group.columns(modality)
    windows = {task: group.window(task) for task in group.tasks}
    for number, (time, row) in enumerate(zip(times.tolist(), values, strict=True)):
        task = next((task for task, (start, stop) in windows.items() if start <= time < stop), None)
        person = group.person(station, task) if task else -1
        labels = {"station": station, "participant": person, "id": number, "task": task}
        yield {**labels, **_stamp(time), **blank, **dict(zip(columns, row.tolist(), strict=True))}


def _sync(group: Group, station: str, kind: str) -> Iterator[Row]:
    ticks = group.ticks(SYNC_RATE)
    columns = {name: v.tolist() for name, v in group.filtered(station, kind, ticks).items()}
    for number, time in enumerate(ticks.tolist()):
        labels = {"frequency": SYNC_RATE, "station": station, "id": number, **_stamp(time)}
        yield labels | {name: values[number] for name, values in columns.items()}


def task_rows(group: Group, task: str) -> Iterator[Row]:
    """A baseline task's rows, as the release's loader makes them from the logs."""
    if task == "rest_state":
        start, stop = group.window(task)
        yield {**_stamp(start, "start_"), **_stamp(stop, "stop_")}
    elif task == "finger_tapping":
        for _, phase in groupby(logs.tapping(group), key=lambda row: row["event_type"]):
            for number, row in enumerate(phase):
                bars = zip(facts.STATIONS, row.pop("pressed"), strict=True)
                row |= {"countdown_timer": 10} if number == 0 else {}
                yield _stamp(row.pop("time")) | row | {f"{s}_spacebar_pressed": v for s, v in bars}
    elif task.startswith("affective"):
        kind = task.removeprefix("affective_")
        for station in facts.STATIONS if kind == "individual" else [None]:
            for row in logs.affective(group, station):
                labels = {"participant": row.pop("subject_id") or -2, "task_type": kind}
                yield labels | _stamp(row.pop("time")) | row
    else:
        for match in (0, 1) if task == "ping_pong_competitive" else [None]:
            yield from _ping_pong(group, task, match)


def _ping_pong(group: Group, task: str, match: int | None) -> Iterator[Row]:
    stations = facts.STATIONS if match is None else facts.MATCHES[match]
    players: Row = {}
    for number, station in enumerate(stations, 1):
        players[f"player_{number}_id"] = -3 if station == "cheetah" else group.person(station, task)
        players |= {} if match is None else {f"player_{number}_station": station}
    sides = ("team", "ai") if match is None else ("player_1", "player_2")
    movers = ["ball", *(f"player_{n + 1}_paddle" for n in range(len(stations))), "ai_paddle"]
    for row in logs.ping_pong(group, match):
        positions = zip(movers, [row["ball"], *row["paddles"]], strict=False)
        yield {
            **players,
            **_stamp(row["time"]),
            # The loader reads the early logs' text "False" as true.
            "task_started": row["started"] or group.is_early,
            "seconds": 120 if row["seconds"] == 110 else row["seconds"],
            **{
                f"{m}_position_{a}": v for m, xy in positions for a, v in zip("xy", xy, strict=True)
            },
            f"{sides[0]}_score": row["score_left"],
            f"{sides[1]}_score": row["score_right"],
        }


def _mission(table: str, group: Group, task: str) -> Iterator[Row]:
    mission, (start, stop) = logs.mission_id(group, task), group.window(task)
    messages = list(logs.mission(group, task))[1:-1]
    if table == "minecraft_mission":
        times = _stamp(start, "mission_start_") | _stamp(stop, "mission_stop_")
        name = messages[0][1]["data"]["mission"]
        yield {"id": mission, "name": name, **times, "final_team_score": logs.SCORES[-1][1]}
    elif table == "minecraft_testbed_message":
        for number, (time, message) in enumerate(messages):
            labels = {"mission": mission, "id": number, "topic": message.pop("topic")}
            text = json.dumps(json.dumps(message) if group.is_early else message)
            yield {**labels, **_stamp(time), "message": text}
