"""The simulated study as raw ``exp_*`` folders: the first group in the early layout."""

from __future__ import annotations

import csv
import json
from collections.abc import Iterable, Iterator
from itertools import product
from pathlib import Path

import numpy as np

from bidsforge import testing
from bidsforge_tomcat import facts
from bidsforge_tomcat.simulate import logs
from bidsforge_tomcat.simulate.database import SERIALS
from bidsforge_tomcat.simulate.logs import Row
from bidsforge_tomcat.simulate.study import STAND_IN, Group, Study

_SHEET_TASKS = {
    "affective_individual": ["affective_task_individual"],
    "affective_team": ["affective_task_team"],
    "ping_pong_competitive": ["ping_pong_competitive_0", "ping_pong_competitive_1"],
    "ping_pong_cooperative": ["ping_pong_cooperative_0"],
}
_NIRS_NAMES = {"lion": "lion_0297", "tiger": "tiger_0239", "leopard": "leopard_0171"}


def write_folders(directory: Path, study: Study) -> Path:
    for group in study.groups:
        folder = directory / "group" / group.id
        (_write_early if group.is_early else _write_later)(folder, group)
        for station, person in zip(facts.STATIONS, group.people, strict=True):
            forms = {"self_report": logs.demographics, "post_game_survey": logs.survey}
            for form, answers in forms.items() if person < STAND_IN else ():
                row = {"subject_id": logs.file_id(person), **answers(person, coded=True)}
                write_csv(folder / station / "redcap_data" / f"{station}_{form}_data.csv", [row])
    write_sheet(directory / "data_validity_table.csv", study)
    amplifiers = {f"{station}_actiCHamp": serial for station, serial in SERIALS.items()}
    rows = [{"experiment_id": group.id, **amplifiers} for group in study.groups]
    write_csv(directory / "station_to_eeg_amp_mapping.csv", rows)
    return directory


def write_csv(path: Path, rows: Iterable[Row], delimiter: str = ",") -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
        for number, row in enumerate(rows):
            writer.writerows([row.values()] if number else [row, row.values()])


def write_sheet(path: Path, study: Study) -> Path:
    write_csv(path, map(_sheet_row, study.groups))
    return path


def _sheet_row(group: Group) -> Row:
    row: Row = {"experiment_id": group.id, "advisor": "none"}
    row |= {f"{s}_subject_id": f"{p:05}" for s, p in zip(facts.STATIONS, group.people, strict=True)}
    for station, task in product(facts.STATIONS, facts.TASKS):
        for name in _SHEET_TASKS.get(task, [task]):
            person = f"{group.person(station, task):05}"
            row[f"{station}_{name}_participant_id"] = (
                person if task in group.tasks else "mission_not_run"
            )
            for modality, device in zip(facts.MODALITIES, ("eeg", "fnirs", "pupil"), strict=True):
                is_valid = group.is_valid(station, task, modality)
                row[f"{station}_{device}_data_{name}"] = (
                    "ok" if is_valid else "participant_no_cap_on"
                )
    return row


def _write_early(folder: Path, group: Group) -> None:
    for station in facts.STATIONS:
        path = folder / station / "eeg_fnirs_pupil" / f"{station.title()}_eeg_fnirs_pupil.xdf"
        testing.write_xdf(path, list(_signals(group, station, 0)))
    for file, _, _, rows in _logs(group):
        write_csv(folder / "baseline_tasks" / f"{file}{rows[0]['time']:.0f}.csv", rows, ";")
    for number, task in enumerate(t for t in group.tasks if t in facts.MISSIONS.values()):
        name = f"MinecraftData_Trial-{number}_ID-{logs.mission_id(group, task)}.metadata"
        (folder / "minecraft").mkdir(exist_ok=True)
        lines = (json.dumps(message) + "\n" for _, message in logs.mission(group, task))
        (folder / "minecraft" / name).write_bytes("".join(lines).encode())


def _write_later(folder: Path, group: Group) -> None:
    baseline = [
        testing.SimulatedStream(
            name, kind, [row["time"] for row in rows], list(map(json.dumps, rows))
        )
        for _, name, kind, rows in _logs(group)
    ]
    played = [t for t in group.tasks if t in facts.MISSIONS.values()]
    sent = [(time, json.dumps(m)) for task in played for time, m in logs.mission(group, task)]
    times, messages = [time for time, _ in sent], [text for _, text in sent]
    game = [testing.SimulatedStream("Minecraft", "minecraft", times, messages)] if sent else []
    blocks = [(number, texts) for number, texts in ((1, baseline), (2, game)) if texts]
    for block, (number, texts) in enumerate(blocks):
        signals = [s for station in facts.STATIONS for s in _signals(group, station, block)]
        testing.write_xdf(folder / "lsl" / f"block_{number}.xdf", [*texts, *reversed(signals)])


def _signals(group: Group, station: str, block: int) -> Iterator[testing.SimulatedStream]:
    """Each station's clock is off by its own amount, which the files' offsets record."""
    offset = 1000.0 * (1 + facts.STATIONS.index(station))
    times, values = group.stream(station, "eeg", block)
    if group.is_early and station == "lion":
        values[:, -2:] = values[:, [-1, -2]]
    labels = [{"label": facts.EEG.get(c, c.upper())} for c in group.columns("eeg")]
    yield testing.SimulatedStream(
        f"actiCHamp-{SERIALS[station]}", "EEG", times, values, 500, labels, "eeg", offset
    )
    times, values = group.stream(station, "fnirs", block)
    values = np.column_stack([np.arange(len(times), dtype=np.float32), values])
    channels = [{"label": "frame"}, *map(_optical, group.columns("fnirs"))]
    yield testing.SimulatedStream(
        _NIRS_NAMES[station], "NIRS", times, values, 10, channels, "nirs", offset
    )
    times, values = group.stream(station, "gaze", block)
    labels = [{"label": column} for column in group.columns("gaze")]
    yield testing.SimulatedStream(
        "pupil_capture", "Gaze", times, values, 0, labels, station, offset
    )


def _optical(column: str) -> dict[str, str]:
    source, detector, measure = column.split("_")
    light = {"wavelength": f"{measure[3:]}.0"} if measure[3:] else {}
    return {"custom_name": f"{source}-{detector}".upper(), "type": f"nirs_{measure[:3]}", **light}


def _logs(group: Group) -> Iterator[tuple[str, str, str, list[Row]]]:
    """Each log's early file name, its later stream's name and type, and its rows."""
    ids = dict(zip(facts.STATIONS, map(logs.file_id, group.people), strict=True))

    def framed(rows: Iterable[Row], players: Iterable[str] = ()) -> list[Row]:
        return [dict(_cells(row, [ids.get(player, player) for player in players])) for row in rows]

    if "rest_state" in group.tasks:
        yield "rest_state/", "RestState", "rest_state", framed(logs.rest(group))
    if "finger_tapping" in group.tasks:
        rows = framed(logs.tapping(group), facts.STATIONS)
        yield "finger_tapping/", "FingerTapping", "finger_tapping", rows
    for station in facts.STATIONS if "affective_individual" in group.tasks else ():
        file, rows = f"affective/individual_{ids[station]}_", framed(logs.affective(group, station))
        yield file, f"AffectiveTask_{station}", "affective_task", rows
    if "affective_team" in group.tasks:
        rows = framed(logs.affective(group, None))
        yield "affective/team_", "AffectiveTask_team", "affective_task", rows
    for match in (0, 1) if "ping_pong_competitive" in group.tasks else ():
        rows = framed(
            logs.ping_pong(group, match), ("leopard", "exp") if match else facts.MATCHES[0]
        )
        yield f"ping_pong/competitive_{match}_", f"PingPong_competitive_{match}", "ping_pong", rows
    if "ping_pong_cooperative" in group.tasks:
        rows = framed(logs.ping_pong(group, None), (*facts.STATIONS, "ai"))
        yield "ping_pong/cooperative_0_", "PingPong_cooperative_0", "ping_pong", rows


def _cells(row: Row, players: list[str]) -> Iterator[tuple[str, object]]:
    for name, value in row.items():
        if name == "time":
            yield from {"time": value, "monotonic_time": value % 1e5}.items()
            yield "human_readable_time", logs.iso(value)
        elif name == "pressed":
            yield from zip(players, value, strict=True)
        elif name in ("ball", "paddles"):
            movers = [("ball", value)] if name == "ball" else zip(players, value, strict=True)
            yield from ((f"{m}_{a}", v) for m, xy in movers for a, v in zip("xy", xy, strict=True))
        else:
            yield name, logs.file_id(value) if name == "subject_id" and value else value
