"""Trigger codes against the steps in the other reader's samples.

Every code has to be a step there, and every step away from the resting value has to be a code.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from bidsforge.model import Triggers
from bidsforge.second_opinion.difference import Difference
from bidsforge.second_opinion.reading import Reading

_BLOCK = 2**19
_LINE = re.compile(r"STI ?0\d\d")
_COMPOSITE = re.compile(r"STI ?(014|101)")
_BESIDE_COMPOSITE = re.compile(r"STI(?! ?(014|101|102)$).*")


@dataclass(frozen=True)
class Word:
    """A channel that holds ``values[i]`` from sample ``starts[i]`` to ``starts[i + 1]``."""

    name: str
    sfreq: float
    starts: list[int]
    values: list[int]
    is_whole: bool = True

    def holding(self, values: Sequence[int]) -> Word:
        kept = [n for n, value in enumerate(values) if not n or value != values[n - 1]]
        starts = [*(self.starts[n] for n in kept), self.starts[-1]]
        return Word(self.name, self.sfreq, starts, [values[n] for n in kept], self.is_whole)

    @cached_property
    def resting(self) -> int:
        """The value that it holds longest, and returns to most often."""
        visits, lengths = Counter(self.values), Counter[int]()
        for value, length in zip(self.values, np.diff(self.starts).tolist(), strict=True):
            lengths[value] += length
        return max(visits, key=lambda value: visits[value] * lengths[value])


def trigger_differences(
    codes: Sequence[tuple[float, int]], theirs: Reading, names: Mapping[str, int], how: Triggers
) -> Iterator[Difference]:
    """``codes`` are our onsets and values, and ``names`` the channels that may carry them."""
    words = {name: word for name, place in names.items() if (word := _word(theirs, name, place))}
    has_composite = any(map(_COMPOSITE.fullmatch, names))
    lines = list(how.lines)
    if not (lines or how.channels or has_composite):
        lines = sorted(filter(_LINE.fullmatch, words))
    if (how.lines or len(lines) > 1) and all(line in words for line in lines):
        combined = _combined([words.pop(line) for line in lines])
        words[combined.name] = combined
    unclaimed = Counter(codes)
    missed = [
        (field, step)
        for word in sorted(words.values(), key=lambda word: not _COMPOSITE.fullmatch(word.name))
        for mask in how.masks or (-1,)
        for field in [word.holding([value & mask for value in word.values])]
        for step in _unreported(field, unclaimed, how)
        if word.is_whole
    ]
    spare = defaultdict(list)
    for onset, code in unclaimed.elements():
        spare[round(onset, 6)].append(str(code))
    for word, step in missed:
        is_line = has_composite and not how.channels and _BESIDE_COMPOSITE.fullmatch(word.name)
        state = "line" if is_line else _state(word, step, how)
        onset = round(word.starts[step] / word.sfreq, 6)
        ours = spare[onset].pop() if spare[onset] and not state else None
        about = f"the code on {word.name} at {onset:g} s"
        yield Difference("triggers", about, ours, str(word.values[step]), state=state)
    for onset, texts in sorted(spare.items()):
        yield from (Difference("triggers", f"the code at {onset:g} s", t, None) for t in texts)


def _word(reading: Reading, name: str, place: int) -> Word | None:
    """None for a channel that changes too often to be digital."""
    trace = reading.traces[place]
    spans = [(at, min(at + _BLOCK, trace.n_samples)) for at in range(0, trace.n_samples, _BLOCK)]
    starts: list[int] = []
    levels: list[float] = []
    for (start, stop), (block,) in zip(spans, reading.read([place], spans), strict=True):
        present = np.flatnonzero(np.isfinite(block))
        steps = present[np.diff(block[present], prepend=np.nan) != 0]
        if len(starts) + len(steps) > max(500, stop / 2):
            return None
        starts += (steps + start).tolist()
        levels += block[steps].tolist()
    if not levels:
        return None
    values = [round(level) for level in levels]
    is_whole = bool(np.allclose(levels, values, rtol=0, atol=0.05))
    return Word(name, trace.sfreq, [*starts, trace.n_samples], values, is_whole).holding(values)


def _combined(lines: Sequence[Word]) -> Word:
    starts = sorted({start for line in lines for start in line.starts})
    values = np.zeros(len(starts) - 1, np.int64)
    for bit, line in enumerate(lines):
        held = np.searchsorted(line.starts, starts[:-1], side="right") - 1
        values += (np.array(line.values)[held] != 0) * 2**bit
    word = Word(f"{lines[0].name} to {lines[-1].name}", lines[0].sfreq, starts, values.tolist())
    return word.holding(word.values)


def _unreported(word: Word, unclaimed: Counter[tuple[float, int]], how: Triggers) -> list[int]:
    """The steps that no code accounts for. A code may begin where its lines began to settle."""
    by_place = {(round(onset * word.sfreq), code): (onset, code) for onset, code in +unclaimed}
    rest, missed = word.resting, []
    for step, value in enumerate(word.values[1:], 1):
        start = word.starts[step]
        early = word.starts[max(1, step - 2 * how.settle) : step + 1]
        # A word that was stored as a signed number is published as its lines stood.
        spellings = [value, *(value + 2**bits for bits in (16, 24, 32) if value < 0)]
        places = [(at, v) for at in early if start - at <= 2 * how.settle for v in spellings]
        found = next(
            (by_place[p] for p in places if p in by_place and unclaimed[by_place[p]]), None
        )
        if found:
            unclaimed[found] -= 1
        elif value not in (0, rest):
            missed.append(step)
    return missed


def _state(word: Word, step: int, how: Triggers) -> Literal["", "passing", "release"]:
    before, value, *after = word.values[step - 1 : step + 2]
    is_brief = word.starts[step + 1] - word.starts[step] <= how.settle
    if is_brief and after and after[0] != before:
        return "passing"
    is_released = value & ~before == 0 and before != word.resting
    return "release" if is_released and not how.every_step else ""
