"""Markers such as ``M 11``, which are both a number and a text."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from bidsforge.events.codebooks.codebook import Codebook, Rule, marker_letters, selectors_of
from bidsforge.model import Event

#: The letters of stimuli, responses and optical markers. A bare number always means these.
_USUAL = ("", "S", "R", "O")


def as_matched(recorded: Sequence[Event], codebook: Codebook) -> list[Event]:
    """The events as entries see them: under the mask, or as text where the number would mislead.

    That is where the codebook spells the marker out, and where one entry would take it along
    with markers of another letter, as ``11`` would take ``S 11`` and ``M 11``.
    """
    distinct = {(e.value, e.trial_type): _masked(e, codebook.mask) for e in recorded}
    selectors = selectors_of(codebook)
    spelled = {_squeezed(c): c for rule in selectors for c in rule.codes if isinstance(c, str)}
    values = {key: event.value for key, event in distinct.items()}
    numbers = []
    for key, event in distinct.items():
        label, letters = event.trial_type or "", marker_letters(event)
        is_named = label in spelled.values()
        text = spelled.get(_squeezed(_text(event)), _text(event) if is_named else None)
        if letters and text and not (is_named and letters in _USUAL):
            values[key] = text
        elif isinstance(event.value, int):
            numbers.append(key)
    contested = _contested([distinct[key] for key in numbers], selectors)
    values |= {key: _text(distinct[key]) for key in numbers if key[1] in contested}
    seen = ((event, values[event.value, event.trial_type]) for event in recorded)
    return [e if value == e.value else replace(e, value=value) for e, value in seen]


def _contested(events: Sequence[Event], selectors: Sequence[Rule]) -> set[str | None]:
    """The labels of unusual markers that share an entry with markers of another letter."""
    unusual = [event for event in events if marker_letters(event) not in _USUAL]
    contested: set[str | None] = set()
    meant: set[str | None] = set()
    for rule in selectors if unusual else ():
        taken = {event.trial_type for event in unusual if rule.read(event) is not None}
        if rule.marker:
            meant |= taken
        elif len({marker_letters(e) for e in events if rule.read(e) is not None}) > 1:
            contested |= taken
    return contested - meant


def _masked(event: Event, mask: int | None) -> Event:
    if mask is None or not isinstance(event.value, int):
        return event
    return replace(event, value=event.value & mask)


def _text(event: Event) -> str:
    return (event.trial_type or "").rpartition("/")[2]


def _squeezed(text: str) -> str:
    return re.sub(r"\s+", "", text)
