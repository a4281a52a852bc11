"""What the study file does to events once they are labelled."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Any

import bidsforge as bf
from bidsforge_generic import alignment
from bidsforge_generic.recordings.annotations import AnnotationFile, read_annotations

KEYS = ("drop_events", "delay", "stim_file")
_COLUMN = re.compile(r"\{([^{}]+)\}")
# These mark the samples themselves, which no screen or loudspeaker delays.
_OF_THE_SIGNAL = re.compile(r"(\w+/)?(bad|(edge )?boundary)([\W_]|$)", re.IGNORECASE)
_SURELY_MILLISECONDS = 2


@dataclass(frozen=True)
class Details:
    """``log`` is what the alignment needs, and ``settings`` holds those of ``KEYS``."""

    log: Any
    annotations: Sequence[AnnotationFile]
    settings: bf.Json


def decode(
    recording: bf.Recording, content: bf.Content, events: bf.Events
) -> Iterator[bf.DecodeItem]:
    """The log is joined first, since it was written against the triggers as they came."""
    details = recording.details
    if not isinstance(details, Details):
        yield from alignment.decode(recording, content, events)
        return
    for item in alignment.decode(replace(recording, details=details.log), content, events):
        if isinstance(item, bf.Events):
            events = item
        else:
            yield item
    settings = details.settings
    events = _without_spans(events, settings.get("drop_events", ()))
    if "delay" in settings:
        events = _delayed(events, _by_event(settings["delay"]), recording.codebook)
    if "stim_file" in settings:
        events = _with_stimuli(events, _by_event(settings["stim_file"]))
    for file in details.annotations:
        own = read_annotations(file, recording, content)
        own = bf.decode_events(own, recording.codebook) if recording.codebook else own
        own = _without_spans(own, settings.get("drop_events", ()), must_hit=False)
        events = replace(events + own, sidecar=_both(events.sidecar, own.sidecar))
    yield events


def _both(first: Any, second: Any) -> Any:
    """Two descriptions of one table, each with the levels of its own rows."""
    if not (isinstance(first, dict) and isinstance(second, dict)):
        return second if first is None else first
    return {key: _both(first.get(key), second.get(key)) for key in {**first, **second}}


def _without_spans(
    events: bf.Events, spans: Sequence[Sequence[float]], *, must_hit: bool = True
) -> bf.Events:
    """Seams stay, since nobody could analyse across one unwarned."""
    for start, stop in spans:
        kept = [
            event
            for event in events
            if event.onset is None or not start <= event.onset <= stop or event.trial_type == bf.GAP
        ]
        span, count = f"from {start:g} to {stop:g} s", len(events) - len(kept)
        events = replace(events, rows=kept)
        if count:
            message = f"{bf.plural(count, 'event')} {span} left out, as 'drop_events' asks."
            fix = "They are still in the recording itself."
            events += bf.Events(findings=[bf.Finding.info("events.dropped", message, fix)])
        elif must_hit:
            message = f"'drop_events' drops nothing {span}."
            events += _no_effect(message, "Give the start and the end in seconds.")
    return events


def _no_effect(message: str, fix: str) -> bf.Events:
    return bf.Events(findings=[bf.Finding.warning("study.no-effect", message, fix)])


def _by_event(stated: Any) -> bf.Json:
    return stated if isinstance(stated, dict) else {"*": stated}


class _Keys:
    """A setting's keys, indexed: it may have one for each of a thousand pictures."""

    def __init__(self, stated: bf.Json) -> None:
        self._places = {key: place for place, key in enumerate(stated)}
        self._by_code: dict[object, list[str]] = defaultdict(list)
        self._by_start: dict[str, list[str]] = defaultdict(list)
        for key in stated:
            self._by_code[_code(key)].append(key)
            self._by_start[re.split(r"[*?[]", key, maxsplit=1)[0]].append(key)
        self._lengths = set(map(len, self._by_start))

    def fitting(self, event: bf.Event) -> list[str]:
        """Those that name ``event``, the closest first: its code, its label, the last glob."""
        if _OF_THE_SIGNAL.match(label := event.trial_type or ""):
            return []
        likely = {key for n in self._lengths for key in self._by_start.get(label[:n], ())}
        globs = [key for key in likely if fnmatchcase(label, key)]
        globs.sort(key=lambda key: (key == "*", -self._places[key]))
        return [*self._by_code.get(event.value, ()), *[label] * (label in self._places), *globs]


def _code(key: str) -> int | str:
    match = re.fullmatch(r"0x[0-9a-f]{1,16}|0b[01]{1,64}|(\d{1,15})", key, re.IGNORECASE | re.ASCII)
    return int(key, 10 if match[1] else 0) if match else key


def _chosen(events: bf.Events, stated: bf.Json, setting: str) -> tuple[list[Any], bf.Events]:
    """Each event's value of a setting that goes by label or code, and what fits no event."""
    fits = list(map(_Keys(stated).fitting, events))
    used = {key for own in fits for key in own}
    labels = sorted({event.trial_type or "" for event in events})
    notes = bf.Events()
    for key in () if all(map(_OF_THE_SIGNAL.match, labels)) else stated:
        if key not in used:
            message = f"'{setting}' names '{key}', which is no label or code of this recording."
            notes += _no_effect(message, bf.suggest(key, labels))
    return [stated[own[0]] if own else None for own in fits], notes


def _delayed(events: bf.Events, stated: bf.Json, codebook: bf.Codebook | None) -> bf.Events:
    delays, notes = _chosen(events, stated, "delay")
    pairs = [(e, delay or 0.0) for e, delay in zip(events, delays, strict=True)]
    at: dict[float, float] = {round(e.onset, 5): delay for e, delay in pairs if e.onset is not None}
    intervals, general = _interval_columns(codebook), float(stated.get("*", 0.0))

    def moved(event: bf.Event, delay: float) -> bf.Event:
        if event.onset is None:
            return event
        factors = dict(event.factors)
        for column in intervals:
            if isinstance(seconds := factors.get(column), float):
                later = at.get(round(event.onset + seconds, 5), general)
                factors[column] = round(seconds + later - delay, 9)
        return replace(event, onset=event.onset + delay, factors=factors)

    record = {
        "Description": "Added to the recorded onset of the events with each label or code, and so "
        "to their sample. Times between two codes were corrected with them.",
        "Units": "s",
        "Added": dict(stated),
    }
    if large := [delay for delay in stated.values() if abs(delay) >= _SURELY_MILLISECONDS]:
        message = f"Events are moved by {large[0]:g} seconds, as 'delay' asks."
        fix = "If those are milliseconds, divide by 1000."
        notes += bf.Events(findings=[bf.Finding.warning("events.long-delay", message, fix)])
    rows = [moved(event, delay) for event, delay in pairs]
    return replace(events, rows=rows, sidecar={**events.sidecar, "OnsetDelay": record}) + notes


def _interval_columns(codebook: bf.Codebook | None) -> set[str]:
    """The codebook's columns that hold the time from an event to a later code."""
    rules = codebook.rules if codebook else ()
    later = {part.time for rule in rules for part in rule.followed_by if part.time}
    return later | {"response_time" for rule in rules if rule.response}


def _with_stimuli(events: bf.Events, stated: bf.Json) -> bf.Events:
    templates, notes = _chosen(events, stated, "stim_file")
    columns = {"trial_type", "value", *(name for event in events for name in event.factors)}
    for name in (n for text in filter(None, set(templates)) for n in _COLUMN.findall(text)):
        if name not in columns:
            message = f"'stim_file' names the column '{name}', which the events lack."
            notes += _no_effect(message, bf.suggest(name, sorted(columns)))
    files = [text and _filled(text, event) for text, event in zip(templates, events, strict=True)]
    if not any(files):
        return events + notes
    rows = [
        replace(
            event, factors={**event.factors, "stim_file": file or event.factors.get("stim_file")}
        )
        for event, file in zip(events, files, strict=True)
    ]
    described = {"stim_file": {"Description": "The stimulus, as a file in the stimuli folder."}}
    return replace(events, rows=rows) + replace(notes, sidecar=described)


def _filled(template: str, event: bf.Event) -> str | None:
    """None where a column that it needs is empty."""
    cells = {"trial_type": event.trial_type, "value": event.value, **event.factors}
    if any(cells.get(name) is None for name in _COLUMN.findall(template)):
        return None
    text = _COLUMN.sub(lambda match: str(cells[match[1]]), template)
    return text.replace("\\", "/").removeprefix("./").removeprefix("stimuli/")
