"""The events of a run, in the seven columns of the consortium's own BIDS release."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import bidsforge as bf
from bidsforge_cogitate import eyetracking
from bidsforge_cogitate import trials as design
from bidsforge_cogitate.fmri.takes import DUMMY_VOLUMES, Take, read_takes
from bidsforge_cogitate.logs import LogRow

_COLUMNS = ("task_relevance", "stimulus_orientation", "stimulus_id", "response")
_WORDS: dict[str | None, str] = {
    **dict(zip(design.CATEGORIES, ("face", "object", "letter", "falseFont"), strict=True)),
    **dict(zip(design.RELEVANCES, ("target", "relevant", "irrelevant"), strict=True)),
    **dict(zip(design.ORIENTATIONS, ("center", "left", "right"), strict=True)),
    **dict(zip(design.OUTCOMES, ("hit", "miss", "falseAlarm", "correctRejection"), strict=True)),
}
# By the log's eventType: the trial_type, the release's spelling of it under orientation and id,
# and the row that ends it.
_OTHERS = {
    "TargetScreenOnset": ("targetScreen", "targetScreen", "Fixation"),
    "Baseline": ("baseline", "Baseline", "Save"),
}
_REPEATED = "Rows without a stimulus repeat their trial_type."
_SIDECAR: dict[str, Any] = {
    "onset": {
        "Description": f"From the start of the first volume. The image keeps the {DUMMY_VOLUMES} "
        "volumes that were acquired before the task began.",
        "Units": "s",
    },
    "trial_type": {
        "Description": "The stimulus's category, or what else happened.",
        "Levels": {
            "face": "A face.",
            "object": "An object.",
            "letter": "A letter.",
            "falseFont": "A false-font symbol.",
            "response": "A trial's first key press.",
            "targetScreen": "The miniblock's two targets were shown.",
            "baseline": "A rest between miniblocks.",
            "abandoned": "A stimulus of a miniblock that was played again during this scan.",
            "paused": "The stimulus of a trial during which the program stood still.",
        },
    },
    "task_relevance": {
        "Description": "target; relevant (another stimulus of a target's category); or "
        f"irrelevant. {_REPEATED}"
    },
    "stimulus_orientation": {"Description": f"center, left or right. {_REPEATED}"},
    "stimulus_id": {
        "Description": "Category (1 face, 2 object, 3 letter, 4 false font), orientation "
        f"(1 centre, 2 left, 3 right) and a two-digit identity. {_REPEATED}"
    },
    "response": {
        "Description": "hit, miss, falseAlarm or correctRejection, on a stimulus and on its key "
        "press; n/a if the trial was cut short, paused or abandoned. Other rows repeat their "
        "trial_type."
    },
}
# The limits of the consortium's own checks.
_BASELINES, _STIMULI, _SECONDS = 3, range(17, 20), (360, 480)


@dataclass(frozen=True)
class Logged:
    """Where a scan's events are: the run's logs, and the position of its take in them."""

    logs: tuple[Path, ...]
    take: int
    eye_files: tuple[Path, ...]
    repetition_time: float
    volumes: int
    is_main: bool


def decode(recording: bf.Recording) -> Iterator[bf.DecodeItem]:
    logged = recording.details
    if not isinstance(logged, Logged):
        return
    take = read_takes(logged.logs)[logged.take]
    assert take.origin is not None
    zero = take.origin - DUMMY_VOLUMES * logged.repetition_time
    end = logged.volumes * logged.repetition_time
    placed = (replace(row, onset=round((row.onset or 0) - zero, 6)) for row in _rows(take))
    rows = [row for row in placed if (row.onset or 0) < end]
    events = bf.Events(rows, _SIDECAR, list(_oddities(take)) if logged.is_main else [])
    codes = [(trial.onset - zero, trial.trigger) for trial in take.trials]
    yield from eyetracking.attach(recording, events, [eyetracking.Run(logged.eye_files, codes)])


def _rows(take: Take) -> Iterator[bf.Event]:
    """On the log's clock."""
    replayed = {trial.miniblock for trial in take.trials if not trial.is_abandoned}
    for trial in take.trials:
        is_abandoned = trial.is_abandoned and trial.miniblock in replayed
        outcome = None if is_abandoned else _WORDS.get(trial.outcome)
        kind = "paused" if trial.is_paused else _WORDS[trial.category]
        kind = "abandoned" if is_abandoned else kind
        factors = (_WORDS[trial.relevance], _WORDS[trial.orientation], trial.value, outcome)
        yield _event(trial.onset, trial.offset, kind, factors)
        if trial.press is not None:
            press = ("response", "Response", "Response", outcome)
            yield _event(trial.press, trial.press, "response", press)
    for position, row in enumerate(take.rows):
        if row.kind in _OTHERS:
            kind, spelled, ending = _OTHERS[row.kind]
            end = _time_of(ending, take.rows[position + 1 :])
            yield _event(row.time, end, kind, (kind, spelled, spelled, kind))


def _time_of(kind: str, later: Sequence[LogRow]) -> float | None:
    """None if the miniblock was broken off first."""
    stops = (kind, "Interruption", "Abortion", *_OTHERS)
    row = next((row for row in later if row.kind in stops), None)
    return row.time if row and row.kind == kind else None


def _event(start: float, end: float | None, kind: str, cells: Sequence[bf.Cell]) -> bf.Event:
    duration = None if end is None else round(end - start, 6)
    return bf.Event(start, duration, kind, factors=dict(zip(_COLUMNS, cells, strict=True)))


def _oddities(take: Take) -> Iterator[bf.Finding]:
    odd = []
    if (baselines := sum(row.kind == "Baseline" for row in take.rows)) != _BASELINES:
        odd.append(f"{bf.plural(baselines, 'baseline')}, not {_BASELINES}")
    counts = Counter(trial.miniblock for trial in take.trials)
    odd += [f"{n} stimuli in miniblock {m}" for m, n in counts.items() if n not in _STIMULI]
    if not _SECONDS[0] < (seconds := take.rows[-1].time - take.rows[0].time) < _SECONDS[1]:
        odd.append(f"a length of {seconds:.0f} s")
    if not any(row.kind == "Response" and row.event == 1 for row in take.rows):
        odd.append("no press of the intended key")
    if odd:
        yield bf.Finding.warning(
            "cogitate.unusual-log",
            f"The run is unlike a normal one. It has {'; '.join(odd)}.",
            "Its events are written as logged. See the case report form for what happened.",
            take.rows[0].path,
        )
