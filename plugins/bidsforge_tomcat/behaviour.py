"""A task's log on a recording's clock: its events, and its frame-by-frame table."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import bidsforge as bf
from bidsforge_tomcat.contents import Samples
from bidsforge_tomcat.events import TaskLog, described
from bidsforge_tomcat.release import moment

_COLUMNS: dict[str, dict[str, Any]] = {
    "time": {"Description": "The frame's time, from this file's acq_time.", "Units": "s"},
    "phase": {"Description": "The phase of finger tapping."},
    "countdown": {"Description": "The timer on the screen.", "Units": "s"},
    "started": {"Description": "0 in the countdown before the match, then 1."},
    "left_score": {"Description": "The score of lion, leopard or the team."},
    "right_score": {"Description": "The score of tiger, cheetah or the computer."},
}


@dataclass(frozen=True)
class BehaviourSource:
    task: TaskLog
    label: str

    def open(self) -> Behaviour:
        return Behaviour(self.task, self.label)


class Behaviour(bf.Content):
    """The table of states; for a task that has none, only a place for its events."""

    def __init__(self, task: TaskLog, label: str) -> None:
        self.task, self.label, self.start = task, label, moment(task.span.start)

    def resolve(self, recording: bf.Recording) -> bf.BidsName:
        suffix = "beh" if self.task.has_states else "events"
        return recording.name.replace(datatype="beh", suffix=suffix, extension=".tsv")

    def write_data(self, recording: bf.Recording, stage: bf.Stage) -> None:
        if self.task.has_states and (states := self.task.states()):
            rows = ({**row, "time": round(row["time"] - self.task.span.start, 6)} for row in states)
            stage.write_tsv(recording.name, list(states[0]), rows)
            stage.list_scan(recording.name, self.start)

    def write_sidecars(self, recording: bf.Recording, stage: bf.Stage) -> None:
        if self.task.has_states and (states := self.task.states()):
            columns = {name: _COLUMNS.get(name) or _station_column(name) for name in states[0]}
            stage.write_json(
                recording.name.replace(extension=".json"), {**recording.sidecar, **columns}
            )


def _station_column(name: str) -> dict[str, str]:
    owner, _, what = name.rpartition("_")
    if what == "pressed":
        return {"Description": f"1 while the space bar at {owner} is down."}
    thing = "the ball" if owner == "ball" else f"the paddle of {owner}"
    edge = "left" if what == "x" else "top"
    return {"Description": f"The top left of {thing}, from the screen's {edge}.", "Units": "pixel"}


def with_task_events(task: TaskLog, content: bf.Content, recorded: bf.Events) -> bf.Events:
    """Events are placed by their timestamps. One after the last sample gets no onset."""
    origin, end = task.span.start, float("inf")
    if isinstance(content, Samples):
        origin, end = content.cut.feed.first, content.grid.n_samples / content.grid.sfreq
    logged = task.events()
    rows, late = [], 0
    for event in logged:
        onset = round((event.onset or 0.0) - origin, 6)
        late += onset > end
        duration = round(event.duration or 0.0, 6)
        rows.append(replace(event, onset=None if onset > end else onset, duration=duration))
    findings = list(logged.findings)
    if late:
        message = f"{bf.plural(late, 'event')} came after the last sample."
        fix = "They are kept in events.tsv, with the onset n/a."
        findings.append(bf.Finding.info("tomcat.events-unrecorded", message, fix))
    return described(recorded + bf.Events(rows, findings=findings))
