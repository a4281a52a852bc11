"""``empty_room``: recordings of no one, and the one that each MEG run is linked to."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path

import bidsforge as bf
from bidsforge_generic.labels import Labels
from bidsforge_generic.patterns import labels_of
from bidsforge_generic.recordings.found import Found, opened
from bidsforge_generic.settings import Settings

SUBJECT = "emptyroom"
_FAR = timedelta(days=7)


@dataclass(frozen=True)
class Room:
    """``file.pieces`` says whose runs it is for, if its pattern had labels."""

    file: Found
    start: datetime | None


def named_rooms(files: Sequence[tuple[Path, bf.Json]], request: bf.Request) -> Iterator[Room]:
    """BIDS names their sessions by the day, which would give away the day of each run."""
    starts = {path: _start(path, request) for path, _ in files}
    ordered = sorted(files, key=lambda file: (starts[file[0]] or datetime.max, file[0]))
    days = [f"{start:%Y%m%d}" for path, _ in ordered if (start := starts[path])]
    by_day = request.keep_identifiers and len(set(days)) == len(files)
    for n, (path, pieces) in enumerate(ordered):
        name = bf.BidsName(SUBJECT, days[n] if by_day else f"{n + 1:02}", "noise")
        yield Room(Found(path, Settings(request), pieces, name), starts[path])


def stated_rooms(files: Sequence[Found], request: bf.Request) -> Iterator[Room]:
    """Those that an entry of ``recordings`` gives the subject ``emptyroom``."""
    for file in (file for file in files if file.name.subject == SUBJECT):
        yield Room(replace(file, pieces={}), _start(file.path, request))


def _start(path: Path, request: bf.Request) -> datetime | None:
    content = opened(path, request)
    return content.start if content else None


def linked(
    recording: bf.Recording, path: Path, rooms: Sequence[Room], labels: Labels
) -> Iterator[bf.PlanItem]:
    """Of those whose labels are the run's, the nearest in time."""
    content = opened(path, labels.request) if rooms and recording.name.subject != SUBJECT else None
    if not (
        isinstance(content, bf.Signal) and "meg" in (content.datatype, recording.name.datatype)
    ):
        yield recording
        return
    fitting = [room for room in rooms if labels.select(room.file.pieces, labels_of(recording.name))]
    start = content.start
    apart = {n: abs(room.start - start) for n, room in enumerate(fitting) if room.start and start}
    nearest = min(apart, key=apart.__getitem__, default=0 if len(fitting) == 1 else None)
    yield (
        recording if nearest is None else replace(recording, empty_room=fitting[nearest].file.name)
    )
    if nearest is None:
        message = "No empty-room recording has its labels, or no date says which is the nearest."
    elif apart.get(nearest, timedelta(0)) > _FAR:
        message = (
            f"The empty-room recording that it is linked to is {apart[nearest].days} days away."
        )
    else:
        return
    yield bf.Finding.warning("study.no-empty-room", message, "Check 'empty_room'.", path)
