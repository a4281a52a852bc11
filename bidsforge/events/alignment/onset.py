"""Which of the steps that keep time with a log is the onset.

A constant shift fits a log perfectly, so the fit cannot tell. The channel can: an onset leaves
the level at which it rests before the first event and after the last.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TypeVar

import numpy as np

from bidsforge.events.alignment.edges import FADE, Edges, Floats
from bidsforge.events.alignment.epochs import Epochs, cut_epochs, spread_evenly
from bidsforge.events.alignment.locked import Step, attack, locked_steps, oscillates
from bidsforge.events.alignment.pulses import (
    BRIEF,
    BURST_GAP,
    Polarity,
    Pulses,
    followed_edges,
    leading_edges,
)
from bidsforge.events.alignment.stretches import nearest
from bidsforge.findings import BidsforgeError, plural

T = TypeVar("T")

#: Onsets that are nearer than this to their step stay where they were measured, in seconds.
_SAME_STEP = 0.012
_EPOCHS, _FURTHEST, _LONGEST_ATTACK = 40, 30.0, 0.8


@dataclass(frozen=True)
class Trace:
    """A channel that can be streamed again."""

    blocks: Callable[[], Iterable[Floats]]
    sfreq: float
    duration: float

    def around(self, times: Floats, reach: float, *, loudness: bool = False) -> Epochs:
        return cut_epochs(self.blocks(), self.sfreq, times, reach, loudness=loudness)


@dataclass(frozen=True)
class Onset:
    """Where the onset lies from the pulses that were found, give or take ``doubt`` seconds.

    If the channel does not settle it, ``other_edge`` is the lag of the edge that goes the other
    way, and ``markers`` the lags of all the steps that could be it. ``steps`` are all there are.
    """

    lag: float = 0.0
    doubt: float = 0.0
    step: Step | None = None
    other_edge: float | None = None
    markers: Sequence[float] = ()
    steps: Sequence[Step] = ()
    is_sound: bool = False


def sound_onset(trace: Trace, times: Floats) -> Onset:
    reach = min(_LONGEST_ATTACK, float(np.median(np.diff(times))))
    lag, doubt = attack(trace.around(spread_evenly(times, _EPOCHS), reach, loudness=True))
    return Onset(lag if lag < -_SAME_STEP / 2 else 0.0, doubt)


def step_onset(
    trace: Trace,
    pulses: Pulses,
    times: Floats,
    first: float | None,
    polarity: Polarity | None = None,
    threshold: float | None = None,
    edge: int | None = None,
) -> Onset:
    """``times`` are the pulses that have a row, and ``first`` is where the log's first row lies."""
    interval = min(float(np.quantile(np.diff(times), 0.25)), _FURTHEST)
    start = times[0] if first is None else first
    epochs = trace.around(np.r_[start, spread_evenly(times[1:], _EPOCHS)], interval + 0.15)
    if oscillates(epochs):
        return Onset(is_sound=True)
    assert pulses.edges
    steps = _of_one_event(locked_steps(epochs, pulses.edges.period), interval)
    steps = [step for step in steps if abs(step.height) >= 0.8 * (threshold or 0)]
    if not steps:
        return Onset()
    steps = [*(_with_first(*pair, epochs) for pair in pairwise(steps)), steps[-1]]
    votes = [1 if polarity == "up" else -1] if polarity else [steps[0].sign]
    if not polarity and len({step.sign for step in steps}) > 1:
        votes = _votes(steps, _turns(pulses, steps), times, first, trace.duration)
    is_sure = abs(sum(votes)) >= 2 or len(votes) == 1
    sign = int(np.sign(sum(votes))) if is_sure else [*votes, steps[0].sign][0]
    onset = _among(_departures(steps, sign, interval, only=bool(polarity)), edge)
    others = [] if is_sure else [step.lag for step in steps if step.sign != sign]
    other_edge = min(others, key=lambda lag: abs(lag - onset.lag), default=None)
    return replace(onset, other_edge=other_edge, steps=steps)


def _votes(
    steps: list[Step], edges: Edges, times: Floats, first: float | None, duration: float
) -> list[int]:
    """The way that an onset goes, by each piece of evidence; the best first."""
    first_row = _first_row(steps, edges, first, float(np.median(np.diff(times))))
    votes = [*first_row, *_rests(edges, times, duration)]
    # A blank between stimuli can be brief too, so on its own a flash has to be shorter still.
    return [*votes, *_flash(steps, BRIEF if votes else BRIEF / 2, first_row)]


def _of_one_event(steps: list[Step], interval: float) -> list[Step]:
    """Without those of the events beside it, whose slow steps show as blurred copies."""

    def clarity(step: Step) -> float:
        return step.slope * float(step.shown.mean())

    def is_copy(step: Step, of: Step) -> bool:
        span = max(step.stop, of.stop) - min(step.start, of.start)
        return step.sign == of.sign and span > interval and clarity(of) > 1.15 * clarity(step)

    reach = interval - _SAME_STEP
    return [
        step if step.lag > -reach else replace(step, doubt=step.stop - step.start)
        for step in steps
        if step.lag < reach and (step.lag if step.is_sharp else step.stop - FADE) > -reach
        if step.is_sharp or not any(is_copy(step, other) for other in steps)
    ]


def _with_first(step: Step, following: Step, epochs: Epochs) -> Step:
    """The first event has a step if its level shows it, though later or slower than the others."""
    start, stop = step.start - _SAME_STEP, following.start - _SAME_STEP
    spans = [(start - FADE, start), (max(stop - FADE, (step.stop + stop) / 2), stop)]
    before, after = (epochs.values[0, slice(*np.searchsorted(epochs.lags, s))] for s in spans)
    if before.size and after.size and (after.mean() - before.mean()) / step.height > 0.6:
        return replace(step, shown=np.r_[True, step.shown[1:]])
    return step


def _turns(pulses: Pulses, steps: list[Step]) -> Edges:
    """The channel's edges, down to those of the gentler side of its pulses."""
    assert pulses.edges
    slope = min(max(step.slope for step in steps if step.sign == sign) for sign in (1, -1))
    gentle = max(0.5 * slope * pulses.edges.period, 1.2 * pulses.edges.floor)
    return followed_edges(pulses.edges, min(pulses.threshold, gentle))


def _first_row(steps: list[Step], edges: Edges, first: float | None, usual: float) -> list[int]:
    """The first event cannot have the end of the one before it, unless practice came first."""
    shown = [step for step in steps if step.shown[0]]
    if first is None or not shown or first + steps[0].start < 0:
        return []
    start = first + shown[0].start - _SAME_STEP
    earlier = np.count_nonzero((edges.times > start - 3 * usual) & (edges.times < start))
    # One edge can be the task's own screen coming up, if the recording began well before.
    return [shown[0].sign] if earlier <= (start > usual) or shown[0] is not steps[0] else []


def _rests(edges: Edges, task: Floats, duration: float) -> list[int]:
    """The way out of the level at which the channel rests before the task, and after it.

    A rest is the nearest stretch that lasts longer than its level does in the task. Levels are
    told by the edges beside them, which drift and AC coupling leave alone.
    """
    turns = edges[np.diff(np.sign(edges.heights), prepend=0) != 0]
    if len(turns.times) < max(1.6 * len(task), 0.6 * len(edges.times)):
        return []
    bounds = np.r_[0, turns.times, duration]
    lengths, ways_out = np.diff(bounds), np.sign(np.r_[turns.heights, -turns.heights[-1]])
    is_rest = np.zeros(len(lengths), bool)
    for way in (1, -1):
        usual = np.quantile(lengths[1:-1][ways_out[1:-1] == way], 0.85)
        is_rest |= (ways_out == way) & (lengths > 1.3 * usual)
    before = ways_out[is_rest & (bounds[1:] <= task[0] + BRIEF)][-1:]
    after = ways_out[is_rest & (bounds[:-1] >= task[-1] - BRIEF)][:1]
    return [int(way) for way in (*before, *after)]


def _flash(steps: list[Step], longest: float, first_row: list[int]) -> list[int]:
    """A brief pulse is a flash. If the first event has one, the desktop may show at the ends."""
    brief = [
        on for on, off in pairwise(steps) if on.sign != off.sign and off.start - on.stop < longest
    ]
    if not brief:
        return []
    return [brief[0].sign] * (3 if brief[0] is steps[0] and first_row == [steps[0].sign] else 1)


def _departures(steps: list[Step], sign: int, interval: float, *, only: bool) -> list[Step]:
    """The steps that lead further from rest, from the first that goes this way.

    Those that repeat one closely are a burst with it.
    """
    found: list[Step] = []
    level, latest = 0.0, None
    for step in steps:
        if not found and step.sign != sign:
            continue
        if found and step.lag - found[0].lag > interval - _SAME_STEP:
            break
        if found and _is_aftermath(step, found[0], steps):
            continue
        if abs(level + step.height) > 1.1 * abs(level) and (step.sign == sign or not only):
            if latest is None or not _repeats(step, latest):
                found.append(step)
            latest = step
        level += step.height
    return found


def _is_aftermath(step: Step, first: Step, steps: list[Step]) -> bool:
    """AC coupling ends a pulse with a spike the other way, or with a slow recovery."""
    ratio = step.height / first.height
    is_spike = any(
        0 < other.start - step.stop < _SAME_STEP or 0 < step.start - other.stop < _SAME_STEP
        for other in steps
        if other.sign != step.sign and other is not first
    )
    return abs(ratio) < 1.4 and (is_spike or step.slope < first.slope / 4)


def _repeats(step: Step, earlier: Step) -> bool:
    gap = step.start - earlier.stop
    return gap < _SAME_STEP or (gap <= BURST_GAP and 0.7 < step.height / earlier.height < 1.4)


def numbered(markers: Sequence[T], edge: int) -> T:
    if not 0 < edge <= len(markers):
        raise BidsforgeError(
            "alignment.invalid",
            f"edge is {edge}, but each event has {plural(len(markers), 'marker')}.",
            "Count them from 1, or leave edge out.",
        )
    return markers[edge - 1]


def _among(departures: list[Step], edge: int | None) -> Onset:
    if not departures:
        return Onset()
    own = [step for step in departures if step.shown[0]] or departures
    step = numbered(departures, edge) if edge else own[0]
    markers = [s.lag for s in departures] if len(departures) > 1 and not edge else []
    is_there = abs(step.lag) <= (_SAME_STEP if step.is_sharp else _SAME_STEP / 2)
    return Onset(0.0 if is_there else step.lag, step.doubt, step, markers=markers)


def moved(pulses: Pulses, onset: Onset) -> Pulses:
    """The pulses at their onsets: each at an edge of its own, if the step is sharp enough."""
    step, onsets = onset.step, pulses.onsets + onset.lag
    if not onset.lag or step is None or pulses.edges is None:
        return replace(pulses, onsets=onsets)
    polarity: Polarity = "up" if step.sign > 0 else "down"
    edges = pulses.edges[pulses.edges.heights * step.sign > 0]
    own = leading_edges(edges, 0.4 * abs(step.height)).times
    if step.is_sharp and own.size:
        closest = own[nearest(own, onsets)]
        onsets = np.where(np.abs(closest - onsets) <= 0.04, closest, onsets)
    threshold = min(pulses.threshold, 0.4 * abs(step.height))
    return replace(pulses, onsets=onsets, polarity=polarity, threshold=threshold)
