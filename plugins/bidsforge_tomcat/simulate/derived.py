"""The simulated study as a deprecated archive of derived CSV files."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from bidsforge_tomcat import facts
from bidsforge_tomcat.simulate import logs
from bidsforge_tomcat.simulate.database import SYNC_RATE, task_rows
from bidsforge_tomcat.simulate.folders import write_csv
from bidsforge_tomcat.simulate.logs import Row
from bidsforge_tomcat.simulate.study import Array, Group, Study


def write_derived(directory: Path, study: Study) -> Path:
    """The first group's columns are spelled as documented, the others' as the code writes them."""
    for group in study.groups:
        folder = directory / f"fnirs_eeg_ekg_gsr_{SYNC_RATE}hz" / group.id
        for task in group.tasks:
            (start, stop), ticks = group.window(task), group.ticks(SYNC_RATE)
            ticks = ticks[(ticks >= start - 1.05 / SYNC_RATE) & (ticks < stop + 1.05 / SYNC_RATE)]
            for name, stations, rows in _files(group, task):
                columns = {
                    "timestamp_unix": ticks.tolist(),
                    **_signals(group, task, stations, ticks),
                }
                signals = (
                    dict(zip(columns, r, strict=True)) for r in zip(*columns.values(), strict=True)
                )
                states = _on_ticks(rows, ticks, is_state=not task.startswith(("aff", "rest")))
                write_csv(folder / f"{name}.csv", map(dict.__or__, signals, states))
    return directory


def _signals(group: Group, task: str, stations: Sequence[str], ticks: Array) -> Row:
    columns = {}
    for station in stations:
        for kind in ("fnirs", "eeg", "ekg", "gsr"):
            times = group.whole_stream(station, facts.FLAGS[kind])[0]
            if group.is_valid(station, task, facts.FLAGS[kind]) and times[-1] > ticks[0]:
                for name, values in group.filtered(station, kind, ticks).items():
                    columns[f"{station}_{_heading(group, kind, name)}"] = values.tolist()
    return {name: values for name, values in columns.items() if "heart_rate" not in name}


def _heading(group: Group, kind: str, name: str) -> str:
    if not group.is_early:
        return f"{kind}_aux_{name}" if kind in ("ekg", "gsr") else f"{kind}_{name}"
    if kind == "fnirs":
        return f"fnirs_{name[:5].upper().replace('_', '-')}_Hb{name[-1].upper()}"
    return f"eeg_{facts.EEG.get(name, name.upper())}"


def _files(group: Group, task: str) -> Iterator[tuple[str, Sequence[str], list[Row]]]:
    if task in facts.MISSIONS.values():
        start = group.window(task)[0]
        # A tick takes the nearest row, so a change is logged on both sides of its instant.
        rows, score = [], 0
        for share, new in logs.SCORES:
            time = start + share * group.seconds
            rows += [_row(time - 1e-4, points=score), _row(time + 1e-4, points=(score := new))]
        yield f"minecraft_{task}", facts.STATIONS, rows
    elif task == "rest_state":
        ends = zip(group.window(task), ("start_task", "end_task"), strict=True)
        yield task, facts.STATIONS, [_row(time, event_type=kind) for time, kind in ends]
    elif task == "affective_individual":
        for station in facts.STATIONS:
            own = _where(group, task, "participant", group.person(station, task))
            yield f"{task}_{station}", [station], own
    elif task == "ping_pong_competitive":
        for left, right in facts.MATCHES:
            stations = [station for station in (left, right) if station in facts.STATIONS]
            yield f"{task}_{left}_{right}", stations, _where(group, task, "player_1_station", left)
    elif task == "affective_team":
        yield task, facts.STATIONS, [_by_station(group, row) for row in task_rows(group, task)]
    else:
        yield task, facts.STATIONS, list(task_rows(group, task))


def _row(time: float, **cells: object) -> Row:
    return {"timestamp_unix": time, **cells}


def _where(group: Group, task: str, column: str, value: object) -> list[Row]:
    return [row for row in task_rows(group, task) if row[column] == value]


def _by_station(group: Group, row: Row) -> Row:
    kind, actor = row.pop("event_type"), row["participant"]
    people = zip(facts.STATIONS, group.people, strict=True)
    return row | {f"{s}_event_type": kind if actor in (p, -2) else None for s, p in people}


def _on_ticks(rows: list[Row], ticks: Array, *, is_state: bool) -> list[Row]:
    """Each tick takes the nearest state; each event goes to the nearest tick."""
    times = np.array([float(row["timestamp_unix"]) for row in rows])
    names = [n for n in rows[0] if not n.endswith(("unix", "8601", "_id", "ipant", "task_type"))]
    cells = [{name: row[name] for name in names} for row in rows]
    distances = np.abs(ticks[:, None] - times)
    if is_state:
        return [cells[nearest] for nearest in distances.argmin(axis=1)]
    placed = dict(zip(distances.argmin(axis=0).tolist(), cells, strict=True))
    return [placed.get(tick, dict.fromkeys(names)) for tick in range(len(ticks))]
