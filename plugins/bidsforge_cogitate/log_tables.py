"""Behavioural logs as BIDS tables: one a run, with every attempt."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import bidsforge as bf
from bidsforge_cogitate import vocabulary
from bidsforge_cogitate.logs import KINDS, Log, read_log

_SCORES = ("category", "task_relevance", "response")
_COLUMNS: dict[str, Any] = {
    "time": {
        "Description": "On the stimulus computer's clock, from the run's first row. For times "
        "within a recording, see its events.tsv.",
        "Units": "s",
    },
    "eventType": {"Description": "What the row records.", "Levels": KINDS},
    "event": {
        "Description": "Stimulus: category (1 face, 2 object, 3 letter, 4 false font), orientation "
        "(1 centre, 2 left, 3 right) and a two-digit identity. Response: 1 for the intended key, "
        "2 for another. Save and Pause: seconds."
    },
    "expName": {"Description": "The experiment."},
    "block": vocabulary.SIDECAR["block"],
    "miniBlock": vocabulary.SIDECAR["miniblock"],
    "trial": vocabulary.SIDECAR["trial"],
    "miniBlockType": {"Description": "The categories of the miniblock's two targets."},
    "targ1": {"Description": "The first target's code, with 0 as its orientation."},
    "targ2": {"Description": "The second target's code, with 0 as its orientation."},
    "plndStimulusDur": {"Description": "The stimulus's planned duration.", "Units": "s"},
    "plndJitterDur": {"Description": "The jitter's planned duration.", "Units": "s"},
    "dsrdResponse": {"Description": "1 if the trial called for a key press, else 0."},
    "attempt": {"Description": "Counts the playings of miniblocks in this run, from 1."},
    "abandoned": {"Description": "Whether this playing was replaced by another."},
    **{name: vocabulary.SIDECAR[name] for name in _SCORES},
}


@dataclass(frozen=True)
class LogTable(bf.Content):
    """A run's logs. Their date column is left out, and so is their clock's origin: on some
    systems it is the calendar's."""

    paths: tuple[Path, ...]

    def resolve(self, recording: bf.Recording) -> bf.BidsName:
        return recording.name.replace(datatype="beh", suffix="beh", extension=".tsv")

    def write_data(self, recording: bf.Recording, stage: bf.Stage) -> None:
        rows = list(_rows(read_log(self.paths)))
        bf.TsvFile(list(_COLUMNS), rows).write_data(recording, stage)

    def extras(self, recording: bf.Recording) -> Iterable[bf.Finding]:
        return read_log(self.paths).findings


def log_table(paths: Iterable[Path], name: bf.BidsName) -> bf.Recording:
    """The job that keeps a run's logs, under the run's ``name``. It reports their findings."""
    name = bf.BidsName(name.subject, name.session, name.task, name.run, datatype="beh")
    return bf.Recording(LogTable(tuple(paths)), name, sidecar={"TaskName": name.task, **_COLUMNS})


def _rows(log: Log) -> Iterator[dict[str, bf.Cell]]:
    origin = log.attempts[0].rows[0].time if log.attempts else 0.0
    for number, attempt in enumerate(log.attempts, 1):
        trials = iter(attempt.trials)
        for row in attempt.rows:
            cells: dict[str, bf.Cell] = {name: row.cells.get(name) for name in _COLUMNS}
            time = None if row.numbers["time"] is None else round(row.time - origin, 6)
            cells |= {"time": time, "eventType": row.kind}
            cells |= {"block": row.block, "miniBlock": row.miniblock}
            cells |= {"attempt": number, "abandoned": attempt.is_abandoned}
            if row.kind == "Stimulus":
                trial = next(trials)
                factors = vocabulary.factors(trial, vocabulary.stimulus_kind(trial))
                cells |= {name: factors[name] for name in _SCORES}
            yield cells
