"""From single codes to trials, by the triggers alone."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import combinations
from pathlib import Path
from statistics import median
from typing import Any

import bidsforge as bf
from bidsforge_cogitate.trials import TRIAL_LENGTH, Trial, block_of

#: What the five successive codes give, in their order, as fields of a trial.
SUCCESSIVE = ("identity", "orientation", "duration_ms", "relevance", "number")
#: The codes that give a trial's other times.
TIMED = {"offset": 96, "jitter": 97, "press": 255}
# Seconds after the onset. A press may come until the longest jitter is over.
_LATEST = {"offset": 1.75, "jitter": TRIAL_LENGTH + 0.3, "press": TRIAL_LENGTH + 2.0}
# The five codes span 133 ms at 60 Hz, and trials are over 2 s apart.
_LONGEST_GAP = 0.25
_SHORTEST_TRIAL = TRIAL_LENGTH + 0.2
_LONGEST_TRIAL = _LATEST["press"] + 0.1


@dataclass(frozen=True)
class Code:
    """A trigger with the codebook's label. ``meaning`` holds the fields of a trial it gives."""

    onset: float
    value: int
    label: str = field(compare=False)
    meaning: Mapping[str, Any] = field(compare=False)

    @property
    def slot(self) -> int | None:
        """Its place among the five successive codes."""
        return next((n for n, name in enumerate(SUCCESSIVE) if name in self.meaning), None)


@dataclass(frozen=True)
class Sent:
    """A trial, and the codes behind it. ``mended`` names the fields that no code gave."""

    trial: Trial
    codes: Sequence[Code] = ()
    mended: Sequence[str] = ()


@cache
def load_codebook() -> bf.Codebook:
    return bf.load_codebook(Path(__file__).with_name("codebook.yaml"))


def codes_of(events: bf.Events) -> list[Code]:
    """The triggers among events that have been through the codebook."""
    return [
        Code(e.onset, e.value, e.trial_type or "", _known(e.factors))
        for e in events.in_order()
        if is_trigger(e) and e.onset is not None and isinstance(e.value, int)
    ]


def is_trigger(event: bf.Event) -> bool:
    return isinstance(event.value, int)


def _known(factors: Mapping[str, bf.Cell]) -> dict[str, bf.Cell]:
    return {name: cell for name, cell in factors.items() if cell is not None}


def assemble(codes: Sequence[Code], duration: float) -> list[Sent]:
    """The trials of a recording that lasts ``duration`` seconds. What was lost stays None."""
    bursts = list(_bursts(codes))
    spacing = _spacing(bursts)
    shown = [sent for burst in bursts if (sent := _stimulus(burst, spacing))]
    openings = list(true_openings(codes, shown))
    ends = [*sorted([*(s.trial.onset for s in shown), *(c.onset for c in openings)]), duration]
    onsets = [code.onset for code in codes]
    completed = []
    for sent in shown:
        end = ends[min(bisect_right(ends, sent.trial.onset), len(ends) - 1)]
        later = codes[bisect_right(onsets, sent.trial.onset) : bisect_right(onsets, end)]
        completed.append(_with_times(sent, later))
    return list(_in_miniblocks(list(_attempts(completed, openings)), duration))


def true_openings(codes: Sequence[Code], trials: Sequence[Sent]) -> Iterator[Code]:
    """The miniblocks' codes. Within a trial, or between two that follow on, one is a glitch."""
    stimuli = [sent.trial.onset for sent in trials]
    for code in (code for code in codes if "miniblock" in code.meaning):
        position = bisect_right(stimuli, code.onset)
        before = stimuli[position - 1] if position else -math.inf
        after = stimuli[position] if position < len(stimuli) else math.inf
        if code.onset - before > TRIAL_LENGTH and after - before > _LONGEST_TRIAL:
            yield code


def _bursts(codes: Sequence[Code]) -> Iterator[list[Code]]:
    """Runs of successive codes. One code alone is no evidence of a trial: a glitch gives one."""
    groups: list[list[Code]] = []
    for code in codes:
        if code.slot is None:
            continue
        if not groups or code.onset - groups[-1][-1].onset > _LONGEST_GAP:
            groups.append([])
        groups[-1].append(code)
    return (group for group in groups if len({code.slot for code in group}) > 1)


def _spacing(bursts: Sequence[Sequence[Code]]) -> float:
    """Seconds from one code to the next: two frames of whichever display this was."""
    steps = [
        (last.onset - first.onset) / slots
        for burst in bursts
        for first, last in combinations(burst, 2)
        if (slots := (last.slot or 0) - (first.slot or 0)) > 0
    ]
    return median(steps) if steps else 0.0


def _stimulus(burst: Sequence[Code], spacing: float) -> Sent | None:
    """Timing only tells the stimulus's code from a glitch; values tell the others apart."""
    implied = median(code.onset - code.slot * spacing for code in burst if code.slot)
    near = [code for code in burst if code.slot == 0 and abs(code.onset - implied) <= 2 * spacing]
    first = min(near, key=lambda code: abs(code.onset - implied), default=None)
    onset = first.onset if first else implied
    used = [first] if first else []
    for slot in range(1, len(SUCCESSIVE)):
        found = [code for code in burst if code.slot == slot and code.onset > onset]
        used += found[:1] if len({code.value for code in found}) == 1 else []
    if onset < 0 or len(used) < 2:
        return None
    fields = {name: cell for code in used for name, cell in code.meaning.items()}
    trial = Trial(onset, value=first.value if first else None, **fields)
    return Sent(trial, used, () if first else ("onset",))


def _with_times(sent: Sent, later: Sequence[Code]) -> Sent:
    found: dict[str, Code] = {}
    for name, value in TIMED.items():
        timely = (c for c in later if c.onset - sent.trial.onset <= _LATEST[name])
        if code := next((c for c in timely if c.value == value), None):
            found[name] = code
    times: dict[str, Any] = {name: code.onset for name, code in found.items()}
    return Sent(replace(sent.trial, **times), [*sent.codes, *found.values()], sent.mended)


def _attempts(
    trials: Sequence[Sent], openings: Sequence[Code]
) -> Iterator[tuple[int | None, list[Sent]]]:
    """Each playing of a miniblock, with its number unless that code was lost."""
    miniblock: int | None = None
    attempt: list[Sent] = []
    for sent in trials:
        since = attempt[-1].trial.onset if attempt else -1.0
        opened = [code for code in openings if since < code.onset < sent.trial.onset]
        if opened or not _continues(attempt, sent.trial):
            yield from [(miniblock, attempt)] if attempt else []
            miniblock, attempt = opened[-1].meaning["miniblock"] if opened else None, []
        attempt.append(sent)
    yield from [(miniblock, attempt)] if attempt else []


def _continues(attempt: Sequence[Sent], trial: Trial) -> bool:
    numbers = [sent.trial.number for sent in attempt if sent.trial.number]
    if trial.number and numbers:
        return trial.number > numbers[-1]
    return not attempt or trial.onset - attempt[-1].trial.onset <= _LONGEST_TRIAL


def _in_miniblocks(
    attempts: Sequence[tuple[int | None, list[Sent]]], duration: float
) -> Iterator[Sent]:
    """Of a miniblock that was played twice, the longer playing stands; of equals, the later."""
    standing = dict(sorted(attempts, key=lambda attempt: len(attempt[1])))
    for miniblock, attempt in attempts:
        for sent in attempt:
            ran_out = sent.trial.jitter is None or sent.trial.onset + _SHORTEST_TRIAL > duration
            trial = replace(
                sent.trial,
                miniblock=miniblock,
                block=block_of(miniblock) if miniblock else None,
                is_whole=sent is not attempt[-1] or not ran_out,
                is_abandoned=miniblock is not None and standing[miniblock] is not attempt,
            )
            yield replace(sent, trial=trial)
