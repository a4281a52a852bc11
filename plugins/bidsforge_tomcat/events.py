"""Each task's log as events, and as a table of states. Onsets here are Unix times."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from pathlib import PureWindowsPath
from typing import Any

import bidsforge as bf
from bidsforge_tomcat import facts
from bidsforge_tomcat.release import Log, Row, Span
from bidsforge_tomcat.validity import is_true

#: The events that bound an affective task.
AFFECTIVE_BOUNDS = ("start_affective_task", "final_submission")
INTERPOLATED = "BAD_interpolated"

_MATCH_SECONDS = 120
_WORDS = {"true": 1, "t": 1, "false": 0, "f": 0, **dict.fromkeys(("", "none", "nan", "null"))}
_LEVELS = {
    **dict(facts.TASKS.values()),
    bf.SKIP: "Nothing was stored here; the samples are NaN.",
    INTERPOLATED: "No raw samples lie behind these values; the release filled them in.",
    "practice": "The practice phase of finger tapping.",
    "individual": "The phase of tapping alone.",
    "team": "The phase of tapping in time with the others.",
    "tap": "This person held the space bar down.",
    "partner_tap": "Another member held the space bar down.",
    "start_affective_task": "The task began.",
    "intermediate_selection": "A rating was selected.",
    "final_submission": "The ratings of an image were submitted.",
    "show_blank_screen": "A blank screen appeared.",
    "show_cross_screen": "A fixation cross appeared.",
    "show_image": "The image appeared.",
    "show_rating_screen": "The rating scales appeared.",
    "show_observe_message": "The team was told to look at the image in silence.",
    "show_discuss_message": "The team was told to discuss the image.",
    "show_rater_selected_message": "A member was told to enter the team's rating.",
    "match_start": "The countdown ended and the ball began to move.",
    "point_won": "This person's side scored.",
    "point_lost": "The other side scored.",
    "score_change": "The team's score changed.",
}
_COLUMNS = {
    "station": "The station of the person who acted, or whose screen changed.",
    "phase": "The phase of finger tapping.",
    "image": "The image's file name.",
    "arousal": "The arousal rating, from -2 to 2.",
    "valence": "The valence rating, from -2 to 2.",
    "own_score": "The score of this person's side, after the event.",
    "other_score": "The score of the other side, after the event.",
    "score": "The team's score, after the event.",
    "points": "The change in the team's score.",
}


@dataclass(frozen=True)
class TaskLog:
    """One task as one station saw it."""

    task: str
    station: str
    span: Span
    log: Log | None

    def events(self) -> bf.Events:
        whole = bf.Event(self.span.start, self.span.duration, facts.TASKS[self.task][0])
        if self.log is None or self.task == "rest_state":
            return bf.Events([whole])
        rows = self.states() if self.has_states else self.log.rows()
        try:
            found = list(self._decode(rows))
        except (KeyError, ValueError) as error:
            raise _unreadable(self.task, error) from None
        if not rows and self.has_states:
            message = "The task's log has no rows of this station, so it has no events or frames."
            note = bf.Finding.warning("tomcat.empty-log", message, "Check that they took part.")
            return bf.Events([whole], findings=[note])
        if self.task.startswith("ping_pong") and not rows[-1]["started"]:
            message = "The log does not show when the match began, so there is no match_start."
            note = bf.Finding.warning("tomcat.no-match-start", message, "Check the task's log.")
            return bf.Events([whole, *found], findings=[note])
        return bf.Events([whole, *found])

    def _decode(self, rows: Sequence[Row]) -> Iterator[bf.Event]:
        if self.task == "finger_tapping":
            return _tapping(rows, self.station)
        if self.task.startswith("affective"):
            return _ratings(rows)
        if self.task.startswith("ping_pong"):
            is_right = self.task.endswith("competitive") and self.station == facts.MATCHES[0][1]
            return _points(rows, is_right)
        return _scores(rows, self.span)

    @property
    def has_states(self) -> bool:
        """Whether the log has a row a frame, rather than one an event."""
        return self.log is not None and self.task.startswith(("finger", "ping_pong"))

    def states(self) -> list[Row]:
        assert self.log
        rows = self.log.rows()
        try:
            if self.task == "finger_tapping":
                return _tapping_states(rows)
            if self.task == "ping_pong_cooperative":
                return _ping_pong_states(rows, facts.STATIONS)
            return _ping_pong_states(rows, next(m for m in facts.MATCHES if self.station in m))
        except (KeyError, ValueError) as error:
            raise _unreadable(self.task, error) from None


def _unreadable(task: str, error: Exception) -> bf.BidsforgeError:
    cause = f"lacks the column {error}" if isinstance(error, KeyError) else "has text for a number"
    return bf.BidsforgeError(
        "tomcat.task-log", f"The log of {task} {cause}.", "Check that it is the release's own."
    )


def described(events: bf.Events) -> bf.Events:
    """With the ``events.json`` of just what they hold."""
    kinds = sorted({event.trial_type or "" for event in events} - {""})
    levels = {kind: _LEVELS.get(kind, "As the task's program logged it.") for kind in kinds}
    used = {name for event in events for name in event.factors}
    sidecar: dict[str, Any] = {"trial_type": {"Description": "The event.", "Levels": levels}}
    sidecar |= {name: {"Description": text} for name, text in _COLUMNS.items() if name in used}
    return replace(events, sidecar={**events.sidecar, **sidecar})


def _whole(value: Any) -> int | None:
    """Any other word raises ValueError: taken for false, it would be a rating or score of 0."""
    word = str(value).strip().lower()
    return _WORDS[word] if word in _WORDS else round(float(word))


def _tapping_states(rows: Sequence[Row]) -> list[Row]:
    states: list[Row] = []
    for row in rows:
        phase = "practice" if row["event_type"] == "start_fingertapping_task" else row["event_type"]
        countdown = _whole(row["countdown_timer"])
        # The program can log a phase's first countdown as 1; the database corrects that too.
        if states and states[-1]["phase"] != phase and countdown == 1:
            countdown = 10
        pressed = {f"{s}_pressed": _whole(row.get(f"{s}_spacebar_pressed")) for s in facts.STATIONS}
        states.append({"time": row["time"], "phase": phase, "countdown": countdown, **pressed})
    return states


def _stretches(rows: Sequence[Row], column: str) -> Iterator[tuple[Row, float]]:
    """The first row of each run of one value, and how long the run lasts."""
    firsts = [next(run) for _, run in groupby(rows, key=lambda row: row[column])]
    for first, after in pairwise([*firsts, *rows[-1:]]):
        yield first, after["time"] - first["time"]


def _tapping(rows: Sequence[Row], own: str) -> Iterator[bf.Event]:
    for row, duration in _stretches(rows, "phase"):
        if row["phase"]:
            yield bf.Event(row["time"], duration, row["phase"])
    for station in facts.STATIONS:
        for row, duration in _stretches(rows, f"{station}_pressed"):
            if row[f"{station}_pressed"]:
                kind = "tap" if station == own else "partner_tap"
                factors = {"station": station, "phase": row["phase"]}
                yield bf.Event(row["time"], duration, kind, factors=factors)


def _ratings(rows: Sequence[Row]) -> Iterator[bf.Event]:
    for row in rows:
        factors = {
            "station": row["station"],
            "image": PureWindowsPath(str(row["image_path"] or "")).name or None,
            "arousal": _whole(row["arousal_score"]),
            "valence": _whole(row["valence_score"]),
        }
        yield bf.Event(row["time"], 0.0, row["event_type"], factors=factors)


def _ping_pong_states(rows: Sequence[Row], players: Sequence[str]) -> list[Row]:
    is_team = len(players) > 2
    sides = ("team", "ai") if is_team else ("player_1", "player_2")
    movers = {"ball": "ball", **{s: f"player_{n}_paddle" for n, s in enumerate(players, 1)}}
    movers |= {"ai": "ai_paddle"} if is_team else {}
    start = _match_start(rows)
    return [
        {
            "time": row["time"],
            "started": int(number >= start),
            # The program can log the match's first second as 110.
            "countdown": _MATCH_SECONDS
            if number == start and _whole(row["seconds"]) == 110
            else _whole(row["seconds"]),
            **{
                f"{name}_{axis}": _whole(row.get(f"{column}_position_{axis}"))
                for name, column in movers.items()
                for axis in "xy"
            },
            "left_score": _whole(row[f"{sides[0]}_score"]),
            "right_score": _whole(row[f"{sides[1]}_score"]),
        }
        for number, row in enumerate(rows)
    ]


def _match_start(rows: Sequence[Row]) -> int:
    """The early groups' ``task_started`` is true on every row; there the countdown jumps up."""
    started = [is_true(row.get("task_started")) for row in rows]
    if True in started and not started[0]:
        return started.index(True)
    seconds = [_whole(row["seconds"]) or 0 for row in rows]
    return next((n for n in range(1, len(rows)) if seconds[n] > seconds[n - 1]), len(rows))


def _points(rows: Sequence[Row], is_right: bool) -> Iterator[bf.Event]:
    own, other = ("right_score", "left_score") if is_right else ("left_score", "right_score")
    for before, row in pairwise(rows):
        factors = {"own_score": row[own], "other_score": row[other]}
        for column, kind in (("started", "match_start"), (own, "point_won"), (other, "point_lost")):
            if (row[column] or 0) > (before[column] or 0):
                yield bf.Event(row["time"], 0.0, kind, factors=factors)


def _scores(rows: Sequence[Row], span: Span) -> Iterator[bf.Event]:
    score = 0
    for row in rows:
        new = _whole(row["points"])
        if new is not None and new != score and span.start <= row["time"] <= span.stop:
            factors = {"score": new, "points": new - score}
            yield bf.Event(row["time"], 0.0, "score_change", factors=factors)
            score = new
