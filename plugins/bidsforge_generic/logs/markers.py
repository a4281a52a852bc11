"""The recorded events that a study file names by code or label."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from fnmatch import fnmatchcase

import bidsforge as bf
from bidsforge_generic.logs.cells import Key, key


class Markers:
    """Those of ``rows`` that are ``wanted``, in order; ``places`` are their indexes in it."""

    def __init__(
        self, rows: list[bf.Event], wanted: list[int | str], recording: bf.Recording
    ) -> None:
        self._rows, self._wanted = rows, wanted
        self._mask = recording.codebook.mask if recording.codebook else None
        self._found = {
            item: [n for n, event in enumerate(rows) if self._is(event, item)] for item in wanted
        }
        self.findings: list[bf.Finding] = []

    @property
    def places(self) -> list[int]:
        return sorted({n for places in self._found.values() for n in places})

    def without_responses(self, content: bf.Content) -> None:
        """BrainVision's ``R  1`` has the code of ``S  1``, whatever label a codebook gave it."""
        recorded = content.markers() if isinstance(content, bf.Signal) else ()
        responses = {(e.onset, e.value) for e in recorded if _is_response(e)}
        left: set[int] = set()
        for item, places in self._found.items():
            own = {n for n in places if (self._rows[n].onset, self._rows[n].value) in responses}
            if (_span(item) or isinstance(code_of(item), float)) and len(own) < len(places):
                self._found[item] = [n for n in places if n not in own]
                left |= own
        if left := left - set(self.places):
            message = f"{bf.plural(len(left), 'response')} with a stimulus's code took no row."
            fix = "If the log has rows for them, add their label to 'markers'."
            self.findings.append(bf.Finding.info("alignment.unjoined", message, fix))

    def require(self, setting: str) -> None:
        absent = [item for item, places in self._found.items() if not places]
        if not absent:
            return
        counts = Counter(_name(event) for event in self._rows)
        recorded = bf.listing((f"{name} ({n}x)" for name, n in counts.most_common()), 20)
        message = (
            f"'{setting}' names {bf.listing(absent)}, which no event has; the recording has "
            f"{recorded or 'no events'}."
        )
        fix = "Correct it. A code that the codebook ignores, or that ends a span, is no event."
        if not self.places:
            raise bf.BidsforgeError("alignment.no-markers", message, fix)
        self.findings.append(bf.Finding.warning("alignment.no-markers", message, fix))

    def names(self, event: bf.Event) -> list[Key]:
        """What a log may call an event; first the codes by which it was selected."""
        codes = sorted(self._codes(event), key=lambda c: not any(_fits(c, w) for w in self._wanted))
        return [*codes, key(event.trial_type)]

    def _codes(self, event: bf.Event) -> Iterator[Key]:
        """Its own, and those that a codebook's ``followed_by`` made part of it."""
        for value in (event.value, *str(event.factors.get("codes") or "").split()):
            yield (code := code_of(value))
            if isinstance(code, float) and self._mask is not None:
                yield float(int(code) & self._mask)

    def _is(self, event: bf.Event, item: int | str) -> bool:
        if event.onset is None or event.trial_type == bf.GAP:
            return False
        if str(item) == event.trial_type or any(_fits(c, item) for c in self._codes(event)):
            return True
        return event.value is not None and fnmatchcase(event.trial_type or "", str(item))


def code_of(value: bf.Cell) -> Key:
    """``S 12`` is the code 12, in a log and a study file as in a recording."""
    match = re.fullmatch(r"[SM] +(\d+)", str(value))
    return key(match[1] if match else value)


def _span(item: int | str) -> tuple[int, int] | None:
    match = re.fullmatch(r"(\d+) *- *(\d+)", str(item))
    return (int(match[1]), int(match[2])) if match else None


def _fits(code: Key, item: int | str) -> bool:
    if code is None or code == code_of(item):
        return code is not None
    if isinstance(code, str):
        return fnmatchcase(code, str(item))
    span = _span(item)
    return span is not None and span[0] <= code <= span[1]


def _is_response(event: bf.Event) -> bool:
    return (event.trial_type or "").startswith("Response/")


def _name(event: bf.Event) -> str:
    names = dict.fromkeys(str(name) for name in (event.value, event.trial_type) if name is not None)
    return " = ".join(names)
