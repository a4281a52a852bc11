"""From a digital trigger channel to codes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidsforge.findings import Finding, listing, plural
from bidsforge.model import Event, Events, Triggers


@dataclass(frozen=True)
class Steps:
    """A channel as runs: it holds ``values[i]`` from sample ``starts[i]`` on."""

    starts: NDArray[np.int64]
    values: NDArray[Any]
    n_samples: int

    @property
    def lengths(self) -> NDArray[np.int64]:
        return np.diff(self.starts, append=self.n_samples)

    def with_values(self, values: NDArray[Any]) -> Steps:
        """The same runs with other values, equal neighbours joined."""
        changed = np.ones(len(values), dtype=bool)
        changed[1:] = values[1:] != values[:-1]
        return Steps(self.starts[changed], values[changed], self.n_samples)


class StepFinder:
    """Collects one channel's runs, block by block, unless it changes too often to be digital."""

    def __init__(self) -> None:
        self._starts: list[NDArray[np.int64]] = []
        self._values: list[NDArray[Any]] = []
        self._position = self._count = 0
        self.is_digital = True

    def add(self, block: NDArray[Any]) -> None:
        if not (self.is_digital and len(block)):
            return
        edges = np.concatenate(([0], np.flatnonzero(block[1:] != block[:-1]) + 1))
        self._starts.append(edges + self._position)
        self._values.append(block[edges])
        self._position += len(block)
        self._count += len(edges)
        self.is_digital = self._count <= max(500, self._position / 2)

    def result(self) -> Steps | None:
        if not (self.is_digital and self._starts):
            return None
        steps = Steps(np.concatenate(self._starts), np.concatenate(self._values), self._position)
        return steps.with_values(steps.values)


def find_steps(blocks: Iterable[NDArray[Any]]) -> Steps | None:
    """The runs in one channel's blocks, or None if it is not digital."""
    finder = StepFinder()
    for block in takewhile(lambda _: finder.is_digital, blocks):
        finder.add(block)
    return finder.result()


def unsigned(values: NDArray[Any]) -> NDArray[np.int64]:
    """Words that were stored as signed numbers, read as the lines stood."""
    words = np.rint(values).astype(np.int64)
    width = 16 if words.min() >= -(2**15) else 32
    words[words < 0] += 2**width
    return np.asarray(words)


def whole_codes(words: NDArray[Any], step: float) -> NDArray[np.int64] | None:
    """The codes that a channel's values stand for; None if they are not whole numbers.

    ``step`` is the resolution that they were stored with. Exporters that take codes for volts
    write them in microvolts.
    """
    words = np.asarray(words, np.float64)
    if not np.isfinite(words).all():
        return None
    for factor in (1e6, 1.0) if np.abs(words).max() >= 0.99e6 else (1.0,):
        codes = np.rint(words / factor)
        slack = min(max(0.05 if factor == 1 else 1e-4, 1.01 * step / factor), 0.3)
        is_apart = len(np.unique(codes)) == len(np.unique(words))
        if np.abs(words / factor - codes).max() < slack and (factor == 1 or is_apart):
            return unsigned(codes)
    return None


def combine_lines(lines: Sequence[Steps]) -> Steps:
    """One word from one channel a bit, lowest first. A line is high when it is not zero."""
    starts = np.unique(np.concatenate([line.starts for line in lines]))
    words = np.zeros(len(starts), dtype=np.int64)
    for bit, line in enumerate(lines):
        level = line.values[np.searchsorted(line.starts, starts, side="right") - 1]
        words |= (level != 0).astype(np.int64) << bit
    return Steps(starts, words, lines[0].n_samples).with_values(words)


def trigger_events(steps: Steps, sfreq: float, triggers: Triggers, channel: str) -> Events:
    """The codes in a word, each at its first edge and with its settled value."""
    events = Events()
    for mask in triggers.masks or (-1,):
        events += _field_events(steps.with_values(steps.values & mask), sfreq, triggers, channel)
    return events


def _field_events(steps: Steps, sfreq: float, triggers: Triggers, channel: str) -> Events:
    if not triggers.every_step and (rest := _raised_rest(steps)):
        return _around_rest(steps, rest, sfreq, triggers, channel)
    return _over_idle_lines(steps, sfreq, triggers, channel)


def _raised_rest(steps: Steps) -> int:
    """The value between pulses where that is not just the lines that never fall; else 0.

    Codes that hold can also favour one value, but such a channel starts at 0.
    """
    words, idle = steps.values, np.bitwise_and.reduce(steps.values)
    distinct, which = np.unique(words, return_inverse=True)
    times = np.bincount(which, steps.lengths)
    rest, share = int(distinct[times.argmax()]), times.max() / steps.n_samples
    if (
        rest in (idle, 0)
        or rest not in (words[0], words[-1])
        or 3 * np.sum(words == rest) < len(words)
    ):
        return 0
    if _is_all_high(rest):
        return rest if share > 0.5 else 0
    return rest if share > 0.75 and words[0] != idle else 0


def _is_all_high(word: int) -> bool:
    return word >= 0x7F and word & (word + 1) == 0


def _around_rest(steps: Steps, rest: int, sfreq: float, triggers: Triggers, channel: str) -> Events:
    """Each excursion from ``rest`` is a code as it was recorded, but 0 is never one."""
    settled = _settle(steps, triggers.settle)
    pairs = list(zip(settled.starts.tolist(), settled.values.tolist(), strict=True))[1:]
    rows = [Event(at / sfreq, 0.0, str(code), code) for at, code in pairs if code not in (rest, 0)]
    zeros = sum(code == 0 for _, code in pairs)
    message = f"{channel} rests at {rest}{' (or -1)' * (rest == 0xFFFF)}, so that is no code"
    message += f"; nor are its {plural(zeros, 'step')} to 0." if zeros else "."
    fix = "Set triggers.every_step to true to keep every step."
    if _is_all_high(rest) and rows:
        inverted = listing(sorted({rest ^ int(row.value or 0) for row in rows}), 4)
        fix += f" If the lines are active when low, the codes that were sent are {inverted}."
    first = 0 if settled.values[0] == rest else int(settled.values[0])
    notes = _notes(channel, len(steps.starts) - len(settled.starts), 0, 0, first)
    return Events(rows, findings=[Finding.warning("triggers.rest", message, fix), *notes])


def _over_idle_lines(steps: Steps, sfreq: float, triggers: Triggers, channel: str) -> Events:
    settled = _settle(steps, triggers.settle)
    words = settled.values
    idle = int(np.bitwise_and.reduce(words))
    is_code = words[1:] != idle
    # Where the lines rest between codes, a step that only clears bits is the end of one of two
    # overlapping codes. Where they never rest, each code holds until the next.
    rests = np.count_nonzero(~is_code) * 5 >= len(is_code)
    released = is_code & (words[1:] & ~words[:-1] == 0) & (rests and not triggers.every_step)
    chosen = np.flatnonzero(is_code & ~released) + 1
    rows = [
        Event(sample / sfreq, 0.0, str(code), code)
        for sample, code in zip(
            settled.starts[chosen].tolist(), words[chosen].tolist(), strict=True
        )
    ]
    unsettled = len(steps.starts) - len(words)
    notes = _notes(
        channel, unsettled, int(released.sum()), idle if rows else 0, int(words[0]) ^ idle
    )
    return Events(rows, findings=list(notes))


def _settle(steps: Steps, limit: int) -> Steps:
    """Drop brief states in which only some of the lines that are changing have changed."""
    words, lengths = steps.values, steps.lengths
    lasting = np.flatnonzero(lengths > limit)
    settled = words.copy()
    for gap in np.flatnonzero(np.diff(lasting) > 1):
        before, after = lasting[gap], lasting[gap + 1]
        between = slice(before + 1, after)
        changing = words[before] ^ words[after]
        on_the_way = not np.any((words[between] ^ words[before]) & ~changing)
        if on_the_way and lengths[between].sum() <= 2 * limit:
            settled[between] = words[after]
    return steps.with_values(settled)


def _notes(channel: str, unsettled: int, released: int, idle: int, first: int) -> Iterable[Finding]:
    if unsettled:
        yield Finding.info(
            "triggers.settled",
            f"{channel}: {plural(unsettled, 'passing state')} dropped, where lines settled late.",
            "Set triggers.settle to 0 to keep them as codes.",
        )
    if released:
        yield Finding.warning(
            "triggers.overlap",
            f"{channel}: {plural(released, 'step')} only cleared bits, as when a button is held "
            "during another code, and gave no event.",
            "Separate the devices with triggers.masks, or set triggers.every_step to true.",
        )
    if idle:
        yield Finding.warning(
            "triggers.idle-bits",
            f"{channel}: the bits {idle:#x} are high throughout, and are part of every code.",
            f"If those inputs were unused, set triggers.masks to [{~idle & 0xFFFF:#x}].",
        )
    if first:
        yield Finding.info(
            "triggers.initial",
            f"{channel} starts in the middle of code {first | idle}, whose onset is unknown.",
            "It is left out; nothing to do.",
        )
