"""Markers such as ``M 11``, which are both a number and a text."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from bidsforge.events.codebooks.codebook import Codebook, RuleIndex, marker_letters, selectors_of
from bidsforge.model import Event

#: The letters of stimuli, responses and optical markers. A bare number always means these.
_USUAL = ("", "S", "R", "O")


class Speller:
    """``selectors`` finds everything in the codebook that picks an event by its code."""

    def __init__(self, codebook: Codebook) -> None:
        rules = selectors_of(codebook)
        self.selectors, self._mask = RuleIndex(rules), codebook.mask
        self._spelled = {_squeezed(c): c for r in rules for c in r.codes if isinstance(c, str)}
        self._labels = set(self._spelled.values())

    def as_matched(self, recorded: Sequence[Event]) -> list[Event]:
        """The events as entries see them: masked, or as text where the number would mislead.

        That is where the codebook spells the marker out, and where one entry would take it along
        with markers of another letter, as ``11`` would take ``S 11`` and ``M 11``.
        """
        distinct = {(e.value, e.trial_type): _masked(e, self._mask) for e in recorded}
        values = {key: event.value for key, event in distinct.items()}
        numbers = []
        for key, event in distinct.items():
            letters, is_named = marker_letters(event), event.trial_type in self._labels
            text = self._spelled.get(_squeezed(_text(event)), _text(event) if is_named else None)
            if letters and text and not (is_named and letters in _USUAL):
                values[key] = text
            elif isinstance(event.value, int):
                numbers.append(key)
        contested = self._contested([distinct[key] for key in numbers])
        values |= {key: _text(distinct[key]) for key in numbers if key[1] in contested}
        seen = ((event, values[event.value, event.trial_type]) for event in recorded)
        return [e if value == e.value else replace(e, value=value) for e, value in seen]

    def _contested(self, events: Sequence[Event]) -> set[str | None]:
        """The labels of unusual markers that share an entry with markers of another letter."""
        if all(marker_letters(event) in _USUAL for event in events):
            return set()
        taken, meant = defaultdict(list), set()
        for event in events:
            for n, rule, _ in self.selectors.readings(event):
                taken[n].append(event)
                meant.update([event.trial_type] if rule.marker else [])
        mixed = (e for own in taken.values() if len(set(map(marker_letters, own))) > 1 for e in own)
        return {event.trial_type for event in mixed if marker_letters(event) not in _USUAL} - meant


def _masked(event: Event, mask: int | None) -> Event:
    if mask is None or not isinstance(event.value, int):
        return event
    return replace(event, value=event.value & mask)


def _text(event: Event) -> str:
    return (event.trial_type or "").rpartition("/")[2]


def _squeezed(text: str) -> str:
    return re.sub(r"\s+", "", text)
