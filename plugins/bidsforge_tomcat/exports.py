"""Tables exported as CSV, loaded into a temporary database so that one reader serves all forms."""

from __future__ import annotations

import csv
import os
import re
import sqlite3
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

import bidsforge as bf

if TYPE_CHECKING:
    from sqlalchemy import Engine

#: The release's web site ends an export here, and says nothing of it.
ROW_LIMIT = 50_000
FILES = (
    r"(data_validity|group_session|participant|post_game_survey|eeg_device|rest_state_task"
    r"|affective_task_event|(finger_tapping|ping_pong_co(mpeti|opera)tive)_task_observation"
    r"|(minecraft_)?mission|minecraft_testbed_message|(eeg|fnirs|gaze)_raw"
    r"|(eeg|fnirs|ekg|gsr)_sync)\.csv"
)
# A Minecraft message can describe the whole map.
_LONGEST_MESSAGE = 2**26
_KEY = ("group_session", "mission", "frequency", "station", "participant", "id")
# Written by a program, and too large to hold as a table of text.
_STREAMED = re.compile(r".*_(raw|sync|message)")


def loaded(files: Sequence[Path]) -> Engine:
    changed = tuple((stat.st_mtime_ns, stat.st_size) for stat in map(Path.stat, files))
    return _load(tuple(files), changed, os.getpid())


@lru_cache(maxsize=2)
def _load(files: tuple[Path, ...], changed: object, process: int) -> Engine:
    """The last two arguments only tell when the loaded copy cannot be reused."""
    from sqlalchemy import StaticPool, create_engine

    # An empty name gives a file that SQLite deletes itself.
    connection = sqlite3.connect("", check_same_thread=False)
    for path in files:
        try:
            _insert(connection, path)
        except (sqlite3.Error, csv.Error, UnicodeError) as error:
            raise bf.unreadable(path, "ToMCAT table", str(error).rstrip(".")) from None
    connection.commit()
    return create_engine("sqlite://", creator=lambda: connection, poolclass=StaticPool)


def _insert(connection: sqlite3.Connection, path: Path) -> None:
    table, rows = path.stem.lower(), _rows(path)
    names = [(name or "").strip().lower().replace('"', "") for name in next(rows, ())]
    typed = ", ".join(f'"{n}" {"TEXT" if "timestamp" in n else "NUMERIC"}' for n in names)
    connection.execute(f"CREATE TABLE {table} ({typed})")
    connection.executemany(f"INSERT INTO {table} VALUES ({', '.join('?' * len(names))})", rows)
    if key := [name for part in _KEY for name in (part, f"{part}_id") if name in names]:
        connection.execute(f"CREATE INDEX {table}_key ON {table} ({', '.join(key)})")


def _rows(path: Path) -> Iterator[Sequence[str | None]]:
    """The header, and then each row."""
    if not _STREAMED.fullmatch(path.stem.lower()):
        table = bf.read_table(path, expect=_KEY)
        yield table.columns
        yield from ([row[column] for column in table.columns] for row in table.rows)
        return
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_MESSAGE))
    with path.open(encoding="utf-8-sig", newline="") as file:
        reader, width = csv.reader(file), 0
        for cells in filter(None, reader):
            if len(cells) != (width := width or len(cells)):
                raise csv.Error(f"line {reader.line_num} does not have {width} cells")
            yield [cell or None for cell in cells]
