"""A block's trials, from its timeStamp file or from one of the lab's epoch tables."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from statistics import median

import numpy as np

import bidsforge as bf
from bidsforge_beauchamp.blocks import block_key
from bidsforge_beauchamp.settings import Codes

STIMULUS = "stimulus"
_EVENT_TYPES = {
    STIMULUS: "A trial: its clip starts, some time before anything is seen or heard.",
    "identity": "The code that tells which stimulus a trial has.",
    "response": "A mouse button is pressed.",
    "unknown": "A code whose meaning is not documented, such as the end of a trial.",
}
_COLUMNS: dict[str, bf.Json] = {
    "trial_type": {"Description": "For a trial, the name of its stimulus; else the kind of event."},
    "event_type": {"Description": "The kind of event.", "Levels": _EVENT_TYPES},
    "trial": {"Description": "The trial's place in the block, from 1."},
    "stimulus_code": {"Description": "The code of the trial's stimulus, as recorded."},
    "response": {
        "Description": "The trial's first button press, where a timeStamp file records presses.",
        "Levels": {"left": "Left mouse button", "right": "Right mouse button"},
    },
    "response_time": {"Description": "From the trial's onset to its first press.", "Units": "s"},
}
Stamp = tuple[float, int]


@dataclass(frozen=True)
class TimeStamps:
    """``stimuli`` names the stimuli in the order of their codes."""

    path: Path
    codes: Codes
    stimuli: Sequence[str]

    def events(self) -> bf.Events:
        stamps = _read_stamps(self.path)
        identities = _pair(stamps, self.codes)
        starts = [n for n, (_, code) in enumerate(stamps) if code == self.codes.start]
        trials = {
            place: self._trial(number, place, identities.get(place), stamps)
            for number, place in enumerate(starts, 1)
        }
        rows = [trials.get(place) or self._other(*stamp) for place, stamp in enumerate(stamps)]
        return bf.Events(rows, _COLUMNS, list(self._notes(rows)))

    @property
    def _buttons(self) -> Mapping[int, str]:
        return {self.codes.left: "left", self.codes.right: "right"}

    def _trial(
        self, number: int, place: int, identity: int | None, stamps: Sequence[Stamp]
    ) -> bf.Event:
        onset, value = stamps[place]
        code = None if identity is None else stamps[identity][1]
        press = self._press(stamps, place, identity)
        factors: dict[str, bf.Cell] = {
            "event_type": STIMULUS,
            "trial": number,
            "stimulus_code": code,
            "response": self._buttons[press[1]] if press else None,
            "response_time": round(press[0] - onset, 9) if press else None,
        }
        name = None if code is None else self._name(code) or f"stimulus_{code}"
        return bf.Event(onset, None, name, value, factors)

    def _press(self, stamps: Sequence[Stamp], place: int, identity: int | None) -> Stamp | None:
        """The first button after the trial's start, before any code of another trial."""
        for later in range(place + 1, len(stamps)):
            if stamps[later][1] in self._buttons:
                return stamps[later]
            if later != identity and _kind(stamps[later][1], self.codes):
                break
        return None

    def _name(self, code: int) -> str | None:
        index = code - self.codes.first_stimulus
        return self.stimuli[index] if index < len(self.stimuli) else None

    def _other(self, onset: float, code: int) -> bf.Event:
        kind = "response" if code in self._buttons else _kind(code, self.codes) or "unknown"
        return bf.Event(onset, 0.0, kind, code, {"event_type": kind})

    def _notes(self, rows: Sequence[bf.Event]) -> Iterator[bf.Finding]:
        kinds = Counter(row.factors["event_type"] for row in rows)
        paired = [int(code) for row in rows if (code := row.factors.get("stimulus_code"))]
        if not len(paired) == kinds[STIMULUS] == kinds["identity"] or not paired:
            yield bf.Finding.warning(
                "beauchamp.unpaired",
                f"Of {bf.plural(kinds[STIMULUS], 'trial start')} and "
                f"{bf.plural(kinds['identity'], 'stimulus code')}, {len(paired)} could be paired.",
                "All are in events.tsv; a start without its code has no trial_type.",
                self.path,
            )
        if unnamed := sorted({code for code in paired if not self._name(code)}):
            yield bf.Finding.warning(
                "beauchamp.unnamed-stimuli",
                f"No name is known for stimulus code {bf.listing(unnamed)}.",
                "List the names under 'stimuli' in the study file, or add the settings file.",
                self.path,
            )
        unknown = Counter(row.value for row in rows if row.factors["event_type"] == "unknown")
        if unknown:
            counts = bf.listing(f"{code} ({count} times)" for code, count in unknown.items())
            fix = "They are kept in events.tsv; one of them probably marks the ends of trials."
            yield bf.Finding.info(
                "beauchamp.unknown-codes", f"Undocumented codes: {counts}.", fix, self.path
            )


def _read_stamps(path: Path) -> list[Stamp]:
    file = bf.MatFile(path)
    try:
        times, codes = (
            np.atleast_1d(np.asarray([] if (value := file.read(name)) is None else value, float))
            for name in ("eventTime", "eventData")
        )
    except (TypeError, ValueError):
        raise bf.unreadable(path, "timeStamp", "its events are not numbers") from None
    if times.shape != codes.shape or times.ndim > 1:
        cause = f"its {times.size} times and {codes.size} codes are not two lists of one length"
        raise bf.unreadable(path, "timeStamp", cause)
    if not (np.isfinite([times, codes]).all() and np.array_equal(codes, np.rint(codes))):
        raise bf.unreadable(path, "timeStamp", "a time is missing, or a code is not whole")
    return [(float(times[n]), int(codes[n])) for n in np.argsort(times, kind="stable")]


def _kind(code: int, codes: Codes) -> str | None:
    is_identity = codes.first_stimulus <= code < 2 * codes.first_stimulus
    return STIMULUS if code == codes.start else "identity" if is_identity else None


def _pair(stamps: Sequence[Stamp], codes: Codes) -> dict[int, int]:
    """The place of each start's identity code.

    Which of the two comes first is not documented. They belong together on the side where they
    are clearly closer; if neither side is, nothing is paired.
    """
    places = [n for n, (_, code) in enumerate(stamps) if _kind(code, codes)]
    after: dict[tuple[int, int], float] = {}
    before: dict[tuple[int, int], float] = {}
    for first, second in pairwise(places):
        kinds = _kind(stamps[first][1], codes), _kind(stamps[second][1], codes)
        gap = stamps[second][0] - stamps[first][0]
        if kinds == (STIMULUS, "identity"):
            after[first, second] = gap
        elif kinds == ("identity", STIMULUS):
            before[second, first] = gap
    near, far = sorted((after, before), key=_usual)
    if not _usual(near) < _usual(far) / 2:
        return {}
    return {start: code for (start, code), gap in near.items() if gap < _usual(far) / 2}


def _usual(gaps: Mapping[tuple[int, int], float]) -> float:
    return median(gaps.values()) if gaps else np.inf


@dataclass(frozen=True)
class EpochTable:
    """One block's rows. An ``is_aligned`` table gives the stimulus's time, not the trial's."""

    path: Path
    trials: Sequence[tuple[float, str | None]]
    is_aligned: bool

    def events(self) -> bf.Events:
        unrecorded = {"response": None, "response_time": None}
        rows = [
            bf.Event(onset, None, name, None, {"event_type": STIMULUS, "trial": n, **unrecorded})
            for n, (onset, name) in enumerate(self.trials, 1)
        ]
        meaning = "the lab's own time for its stimulus" if self.is_aligned else "its clip's start"
        kinds = {**_COLUMNS["event_type"], "Levels": {STIMULUS: f"A trial, at {meaning}."}}
        columns = {key: value for key, value in _COLUMNS.items() if key != "stimulus_code"}
        return bf.Events(rows, {**columns, "event_type": kinds})


def read_epochs(path: Path) -> dict[str, EpochTable]:
    """An epoch table, by ``block_key``."""
    table = bf.read_table(path, expect=["Block"])
    time = table.require("Onset", "Time")
    names = table.texts(table.require("Stimulus", "Condition"))
    found: dict[str, list[tuple[float, str | None]]] = {}
    for block, onset, name, line in zip(
        table.texts("Block"), table.numbers(time), names, table.lines, strict=True
    ):
        if block is None or onset is None:
            fix = "Fill it in, or remove the row."
            raise bf.BidsforgeError(
                "table.invalid", "This trial has no block or no time.", fix, path, row=line
            )
        found.setdefault(block_key(block), []).append((onset, name))
    return {
        block: EpochTable(path, sorted(trials, key=lambda t: t[0]), not table.find("Onset"))
        for block, trials in found.items()
    }
