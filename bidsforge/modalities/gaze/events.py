"""What an eye tracker notes beside its samples, as the rows of ``_physioevents.tsv.gz``."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bidsforge.model import Cell

_KINDS = {
    "fixation": "A fixation, as the tracker detected it.",
    "saccade": "A saccade, as the tracker detected it.",
    "blink": "A stretch in which the tracker saw no pupil.",
    "message": "Text that the experiment sent to the tracker.",
    "tracker": "The tracker's own note on its setup or calibration, or one for its viewer.",
    "input": "The tracker's digital input took a new value.",
    "button": "A button on the tracker was pressed (value 1) or released (value 0).",
    "gap": "The tracker stored nothing; these rows were added to keep the sampling even.",
}
_POSITION = "in the unit that the tracker reports events in"
_MEASURES: dict[str, dict[str, str]] = {
    "value": {"Description": "The input's value, or the button's state."},
    "button": {"Description": "The button's number."},
    "x": {"Description": f"A fixation's mean x or a saccade's first, {_POSITION}."},
    "y": {"Description": f"A fixation's mean y or a saccade's first, {_POSITION}."},
    "end_x": {"Description": f"A saccade's last x, {_POSITION}."},
    "end_y": {"Description": f"A saccade's last y, {_POSITION}."},
    "pupil_size": {"Description": "A fixation's mean pupil size, as in the samples."},
    "amplitude": {"Description": "A saccade's amplitude.", "Units": "deg"},
    "peak_velocity": {"Description": "A saccade's peak velocity.", "Units": "deg/s"},
    **{
        f"href_{name}": {"Description": f"As {name}, but head-referenced."}
        for name in ("x", "y", "end_x", "end_y", "pupil_size", "amplitude", "peak_velocity")
    },
    "x_resolution": {"Description": "Horizontal position units in a degree."},
    "y_resolution": {"Description": "Vertical position units in a degree."},
}
_CODE = re.compile(r"[0-9]{1,9}")


@dataclass(frozen=True, slots=True)
class GazeEvent:
    """``timestamp`` is on the tracker's clock and ``duration`` in seconds.

    An event without an ``eye`` is written for each. A message with a ``lag`` begins with that
    number: it tells of what happened so much earlier on the tracker's clock. An input that
    ``is_idle`` reports the resting level, or the level that it had already; where that is not
    stated, the code 0 does.
    """

    timestamp: float
    kind: str
    duration: float | None = 0.0
    eye: str | None = None
    message: str | None = None
    measures: Mapping[str, float | None] = field(default_factory=dict)
    lag: float | None = None
    is_idle: bool | None = None

    @property
    def text(self) -> str:
        """The message without its lag."""
        return (self.message or "") if self.lag is None else str(self.message).partition(" ")[2]

    @property
    def code(self) -> int | None:
        """The value of an input, or of a message that is a bare whole number."""
        if self.kind == "input" and (value := self.measures.get("value")) is not None:
            return int(value)
        return int(self.text) if _CODE.fullmatch(self.text) else None

    def cells(self, columns: Sequence[str]) -> list[Cell]:
        duration = None if self.duration is None else round(self.duration, 6)
        measures = (self.measures.get(column) for column in columns[4:])
        return [self.timestamp, duration, self.kind, self.message, *measures]


def columns_of(events: Sequence[GazeEvent]) -> list[str]:
    used = {name for event in events for name in event.measures}
    return ["onset", "duration", "trial_type", "message", *(m for m in _MEASURES if m in used)]


def describe(events: Sequence[GazeEvent], time_unit: str) -> dict[str, Any]:
    """The sidecar of these events."""
    columns, kinds = columns_of(events), {event.kind for event in events}
    return {
        "Description": "Eye movements and messages, as the eye tracker recorded them.",
        "Columns": columns,
        "OnsetSource": "timestamp",
        "onset": {"Description": "The start, on the timestamp column's clock.", "Units": time_unit},
        "duration": {"Description": "The event's length; n/a if it never ended.", "Units": "s"},
        "trial_type": {
            "Description": "The kind of event.",
            "Levels": {kind: text for kind, text in _KINDS.items() if kind in kinds},
        },
        "message": {"Description": "The message's text."},
        **{column: _MEASURES[column] for column in columns[4:]},
    }
