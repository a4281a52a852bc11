"""Who sat at each station in each task, and whether they wore each device."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import bidsforge as bf
from bidsforge_tomcat import facts
from bidsforge_tomcat.database import Database, Reader
from bidsforge_tomcat.release import Seat, Validity

SHEET = r"data_validity_table\.(csv|tsv|xlsx)"
AMPLIFIERS = r"station_to_eeg_amp_mapping\.(csv|tsv|xlsx)"
_COLUMNS = ("group_session", "participant", "station", "task", "modality", "is_valid")
_SHEET_TASKS = {
    "affective_individual": "affective_task_individual",
    "affective_team": "affective_task_team",
    "ping_pong_cooperative": "ping_pong_cooperative_0",
}
_SHEET_MODALITIES = {"eeg": ("eeg",), "fnirs": ("fnirs", "nirs"), "gaze": ("pupil",)}
_KNOWN_STATUS = re.compile(r"|ok|no_face_image|(experimenter|participant)_no_(cap|glasses)_on")
_NOT_RUN = ("mission_not_run", "misson_start_time_not_found")


def is_true(value: Any) -> bool:
    return str(value).strip().lower() in ("1", "1.0", "true", "t")


def whole_number(value: Any) -> int | None:
    match = re.fullmatch(r"(-?\d+)(\.0)?", str(value).strip())
    return int(match[1]) if match else None


def is_placeholder(person: int | None) -> bool:
    """The unknown, the team, an unnamed experimenter, or any confederate."""
    return person is not None and (person <= 0 or person == facts.ANY_CONFEDERATE)


def read_validity(path: Path) -> Validity:
    """From the lab's sheet, an export of ``data_validity``, or an SQLite release."""
    if path.suffix.lower() in (".db", ".sqlite", ".sqlite3"):
        with Database((path,)).connect() as reader:
            return from_database(reader)
    table = bf.read_table(path, expect=["experiment_id", "is_valid"])
    if not table.find("is_valid"):
        return _from_sheet(table)
    columns = {name: table.require(name, f"{name}_id") for name in _COLUMNS}
    return _seated(({n: row[c] for n, c in columns.items()} for row in table.rows), {}, path)


def from_database(reader: Reader) -> Validity:
    if not reader.has("data_validity"):
        raise missing(reader.database.place, "the table data_validity")
    sessions = reader.records("group_session") if reader.has("group_session") else []
    advisors = {row["id"]: row.get("advisor") for row in sessions}
    found = _seated(reader.records("data_validity", _COLUMNS), advisors, reader.database.place)
    columns = ["group_session", "station", "device_id"]
    devices = reader.records("eeg_device", columns) if reader.has("eeg_device") else []
    return replace(found, amplifiers=_by_serial(tuple(row.values()) for row in devices))


def with_amplifiers(validity: Validity, path: Path) -> Validity:
    table = bf.read_table(path, expect=["experiment_id"])
    devices = (
        (group, station, serial)
        for station in facts.STATIONS
        for group, serial in zip(
            table.texts("experiment_id"), table.texts(f"{station}_actiCHamp"), strict=True
        )
    )
    return replace(validity, amplifiers=_by_serial(devices))


def _by_serial(devices: Iterable[tuple[Any, ...]]) -> dict[str, dict[str, str]]:
    """A serial number that is listed for two stations is nobody's."""
    found: dict[str, dict[str, str]] = defaultdict(dict)
    for group, station, serial in devices:
        if number := whole_number(serial):
            found[group][str(number)] = "" if str(number) in found[group] else station
    return found


def missing(place: Path | str, what: str) -> bf.BidsforgeError:
    return bf.BidsforgeError(
        "tomcat.no-validity",
        f"Without {what}, nothing says who sat at a station.",
        "Add it, or pass --set validity=FILE with tomcat-core.db or an export of data_validity.",
        place,
    )


def _from_sheet(table: bf.Table) -> Validity:
    group_column, advisor = table.require("experiment_id"), table.find("advisor")
    held = [
        row
        for row in table.rows
        if re.fullmatch(facts.GROUP, row[group_column] or "")
        and not any("canceled" in (cell or "").lower() for cell in row.values())
    ]
    records = [
        {"group_session": row[group_column], **record}
        for station, task, modality in product(facts.STATIONS, facts.TASKS, facts.MODALITIES)
        for row, record in _sheet_records(table, held, station, task, modality)
    ]
    advisors = {row[group_column] or "": row[advisor] for row in held} if advisor else {}
    found = _seated(records, advisors, table.path)
    statuses = {record["status"] for record in records}
    if strange := sorted(word for word in statuses if not _KNOWN_STATUS.fullmatch(word)):
        message = f"Only 'ok' is valid, so these are taken as invalid: {bf.listing(strange)}."
        note = bf.Finding.warning("tomcat.unknown-status", message, "Correct any typo.", table.path)
        return replace(found, findings=[*found.findings, note])
    return found


def _sheet_records(
    table: bf.Table, rows: Iterable[Mapping[str, Any]], station: str, task: str, modality: str
) -> Iterator[tuple[Mapping[str, Any], dict[str, Any]]]:
    spelled = [_SHEET_TASKS.get(task, task)]
    if task == "ping_pong_competitive":
        match = int(station in facts.MATCHES[1])
        spelled = [f"{task}_{match}", f"ping_pong_competetive_{match}"]
    names = product(_SHEET_MODALITIES[modality], spelled)
    flag = table.require(*(f"{station}_{device}_data_{name}" for device, name in names))
    by_task = table.find(*(f"{station}_{name}_participant_id" for name in spelled))
    who = by_task or table.require(f"{station}_subject_id")
    for row in rows:
        status = (row[flag] or "").lower()
        if (row[who] or "").lower() in _NOT_RUN or status in _NOT_RUN:
            continue
        # An early sheet names only who began at a station; its status tells of a stand-in.
        person = row[who]
        if not by_task and status.startswith("experimenter") and not _is_confederate(person):
            person = facts.ANY_CONFEDERATE
        record = {"participant": person, "station": station, "task": task, "modality": modality}
        yield row, {**record, "status": status, "is_valid": status == "ok"}


def _is_confederate(value: Any) -> bool:
    return (whole_number(value) or 0) > facts.LAST_PARTICIPANT


def _seated(
    records: Iterable[Mapping[str, Any]], advisors: Mapping[str, str | None], place: Path | str
) -> Validity:
    by_seat: dict[tuple[str, str, str], list[Mapping[str, Any]]] = defaultdict(list)
    for record in records:
        key = str(record["group_session"]), str(record["station"]), str(record["task"])
        by_seat[key].append(record)
    seats, unknown = list[Seat](), set()
    for (group, station, task), rows in sorted(by_seat.items()):
        if station not in facts.STATIONS or task not in facts.TASKS:
            unknown.add(f"{task} at {station}")
            continue
        invalid = {row["modality"] for row in rows if not is_true(row["is_valid"])}
        valid = frozenset(row["modality"] for row in rows) - invalid
        people = sorted({whole_number(row["participant"]) or -1 for row in rows})
        seats += [Seat(group, station, task, person, valid) for person in people]
    groups, findings = _without_conflicts(seats, place)
    if unknown:
        message = f"Left out, as no task or station of the study: {bf.listing(sorted(unknown))}."
        findings.append(bf.Finding.warning("tomcat.unknown-task", message, "Check them.", place))
    return Validity(groups, advisors, findings)


def _without_conflicts(
    seats: Sequence[Seat], place: Path | str
) -> tuple[dict[str, list[Seat]], list[bf.Finding]]:
    at_station = Counter((seat.group, seat.task, seat.station) for seat in seats)
    of_person = Counter((seat.group, seat.task, seat.person) for seat in seats)
    groups: dict[str, list[Seat]] = {}
    findings = []
    for seat in seats:
        if at_station[seat.group, seat.task, seat.station] > 1:
            cause = f"several people are listed at {seat.station}"
        elif of_person[seat.group, seat.task, seat.person] > 1 and not is_placeholder(seat.person):
            cause = f"participant {seat.person} is listed at several stations"
        else:
            groups.setdefault(seat.group, []).append(seat)
            continue
        message = f"{seat.group}: in {seat.task}, {cause}."
        fix = "That is left out, since it could be somebody else's. Correct the table."
        findings.append(bf.Finding.error("tomcat.seat-conflict", message, fix, place))
    return groups, list(dict.fromkeys(findings))
