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
from bidsforge_cogitate.trials import HELD, TRIAL_LENGTH, Trial, block_of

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
    """A trigger with the codebook's label. ``meaning`` holds the fields of a trial it gives.

    Over a faulty line, ``readings`` are the codes that may have been sent, and ``recorded`` is what
    came. ``value`` is 0 if there are several, and ``meaning`` has None where they differ.
    """

    onset: float
    value: int
    label: str | None = field(compare=False)
    meaning: Mapping[str, Any] = field(compare=False)
    recorded: int = 0
    readings: tuple[int, ...] = ()

    def read_as(self, *readings: int) -> Code:
        first, *others = (_decoded(value) for value in readings)
        meaning = {
            name: cell if all(other.meaning[name] == cell for other in others) else None
            for name, cell in first.meaning.items()
            if all(name in other.meaning for other in others)
        }
        value, label = (0, None) if others else (first.value, first.label)
        return replace(self, value=value, label=label, meaning=meaning, readings=readings)

    @property
    def slot(self) -> int | None:
        """Its place among the five successive codes."""
        return next((n for n, name in enumerate(SUCCESSIVE) if name in self.meaning), None)


@dataclass(frozen=True)
class Sent:
    """A trial, and the codes behind it. ``mended`` names the fields that no code gave.

    ``unplaced`` names its times that are only the log's guess, and so give no onset.
    """

    trial: Trial
    codes: Sequence[Code] = ()
    mended: Sequence[str] = ()
    unplaced: Sequence[str] = ()


@cache
def load_codebook() -> bf.Codebook:
    return bf.load_codebook(Path(__file__).with_name("codebook.yaml"))


@cache
def _decoded(value: int) -> Code:
    (event,) = bf.decode_events(bf.Events([bf.Event(0.0, value=value)]), load_codebook())
    return Code(0.0, value, event.trial_type, _known(event.factors))


def codes_of(events: bf.Events) -> list[Code]:
    """The triggers among events that have been through the codebook."""
    faults = events.sidecar.get("FaultyLines", {}).get("Stretches", ())
    codes = (
        Code(e.onset, e.value, e.trial_type or "", _known(e.factors), e.value)
        for e in events.in_order()
        if e.onset is not None and isinstance(e.value, int)
    )
    return [read for code in codes for read in _over_faults(code, faults)]


def _over_faults(code: Code, faults: Sequence[bf.Json]) -> Iterator[Code]:
    """Nothing for the port's rest, which lines that are stuck high make look like a code."""
    sent = {code.value}
    for fault in faults:
        if fault["From"] <= code.onset <= fault["Until"]:
            sent |= {value ^ fault["Bit"] for value in sent}
    readings = sorted(value for value in sent if _decoded(value).label) if len(sent) > 1 else []
    if 0 not in sent:
        yield code.read_as(*readings) if readings else code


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
    following = {sent.trial.onset: sent.trial for sent in shown}
    completed = []
    for sent in shown:
        end = ends[min(bisect_right(ends, sent.trial.onset), len(ends) - 1)]
        later = codes[bisect_right(onsets, sent.trial.onset) : bisect_right(onsets, end)]
        completed.append(_with_times(sent, later, following.get(end)))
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
    # Over a faulty line, a key press can pass for another code.
    is_whole = not any(code.readings for code in burst)
    trial = Trial(onset, value=first.recorded if first else None, is_whole=is_whole, **fields)
    return Sent(trial, used, () if first else ("onset",))


def _with_times(sent: Sent, later: Sequence[Code], following: Trial | None) -> Sent:
    """Late codes are a paused trial's own, unless the next miniblock's may be among them."""
    trial = sent.trial
    goes_on = bool(following and trial.number and following.number == trial.number + 1)
    pause = _pause(trial, later) if goes_on or not following else 0.0
    found: dict[str, Code] = {}
    for name, value in TIMED.items():
        timely = (c for c in later if c.onset - trial.onset <= _LATEST[name] + pause)
        if code := next((c for c in timely if c.value == value), None):
            found[name] = code
    times: dict[str, Any] = {name: code.onset for name, code in found.items()}
    trial = replace(trial, **times, is_paused=bool(pause))
    return Sent(trial, [*sent.codes, *found.values()], sent.mended)


def _pause(trial: Trial, later: Sequence[Code]) -> float:
    """The seconds by which a trial overran, if the codes after it are one offset and one jitter."""
    changes = [code for code in later if code.value in (TIMED["offset"], TIMED["jitter"])]
    if [code.value for code in changes] != [TIMED["offset"], TIMED["jitter"]]:
        return 0.0
    offset, jitter = (code.onset for code in changes)
    is_held = replace(trial, offset=offset, jitter=jitter).is_held
    return max(jitter - trial.onset - TRIAL_LENGTH, HELD) if is_held else 0.0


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
                is_whole=sent.trial.is_whole and (sent is not attempt[-1] or not ran_out),
                is_abandoned=miniblock is not None and standing[miniblock] is not attempt,
            )
            yield replace(sent, trial=trial)
