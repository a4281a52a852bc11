"""Matching by the sequence of codes, where markers can be lost and stray ones can come.

An alignment costs one for each entry and each marker that it leaves out. A marker is paired only
if every cheapest alignment pairs it alike, under each of several views of what is cheap.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

import bidsforge as bf
from bidsforge_generic.logs.pairs import (
    CHECK,
    Floats,
    Indexes,
    Pairs,
    Side,
    at_either_end,
    keeps_rhythm,
    out_of_rhythm,
)

Costs = NDArray[np.int16]

# The table of costs is held whole, in 16 bits a cell.
_MOST = 10_000
# Of the faults that an unrelated log would have, the share that the right one may have.
_SHARE_OF_CHANCE = 0.6
# Their count scatters by about half its square root, so this is nearly four deviations.
_MARGIN = 1.9
# The share of faults that passes where chance cannot be told, and the excess that fails a stretch.
_FEW, _FEW_IF_REGULAR = 0.02, 0.1
_EXCESS = 10
# A row's usual number of others in its run of one code, and their share of all, that are many.
_LONG_RUN, _LIKELY = 3, 0.03
_TOO_REGULAR = "The sequence of codes is too short or too regular to show that the log is right."
# So many left out in one place are one fault: a block of practice, or a pause.
_BLOCK = 5


def match(log: Side, markers: Side) -> Pairs:
    if max(len(log), len(markers)) > _MOST:
        message = f"Over {_MOST} rows or markers are too many to match by their codes."
        raise bf.AlignmentError("alignment.invalid", message, "Give 'times' too.")
    ones, gaps = np.ones(len(markers), np.int16), np.ones(len(markers) + 1, np.int16)
    entries, spent = _agreed(log.codes, markers.codes, ones, gaps)
    faults = _faults(log.codes, markers.codes)
    doubt = _judge(log.codes, markers.codes, entries, spent, faults)

    def confirm(strays: Costs, losses: Costs) -> None:
        entries[entries != _agreed(log.codes, markers.codes, strays, losses)[0]] = -1

    # Practice rows cost nothing, or a stray marker before the first trial would take one of them.
    gaps[[0, -1]] = 0
    confirm(ones, gaps)
    is_extra, is_gap = out_of_rhythm(markers.times)
    if is_extra.any():
        confirm(ones * ~is_extra, gaps * ~is_gap)
    # Where markers do go astray, one that is out of place pays for a loss near it.
    if faults and len(markers) > 8 and (is_odd := _misplaced(markers, entries)).any():
        confirm(np.where(is_odd, -ones, ones), gaps)
    _drop_loose_ends(entries, markers.times, len(log))
    if not (entries >= 0).any():
        raise bf.AlignmentError(
            "alignment.ambiguous",
            f"The codes do not tell which of {len(log)} rows belong to the {len(markers)} markers.",
            "Give 'times', or drop the rows that sent no marker with 'skip' or 'skip_rows'.",
        )
    return Pairs(entries, "codes", doubt or _unseen_faults(log, markers, faults))


def _misplaced(markers: Side, entries: Indexes) -> NDArray[np.bool_]:
    """Both markers of each unusual interval that no lost or stray one is known to explain."""
    intervals = np.diff(markers.times)
    quick, usual, slow = np.quantile(intervals, [0.1, 0.5, 0.85])
    is_odd = intervals < np.clip(2 * quick - usual, 0.8 * quick, 0.95 * quick)
    if slow < 1.5 * quick:
        # Anything longer than two beats is a break.
        is_late = (intervals > max(2 * slow - usual, 1.05 * slow)) & (intervals < 2 * slow)
        is_odd |= is_late & (np.diff(entries) == 1)
    is_odd &= (entries[1:] >= 0) & (entries[:-1] >= 0)
    return at_either_end(is_odd)


def _drop_loose_ends(entries: Indexes, onsets: Floats, rows: int) -> None:
    """A marker well before all others may be a stray one with the last practice row's code."""
    intervals = np.diff(onsets)
    if len(intervals) > 8:
        is_apart = intervals[[0, -1]] > 1.5 * np.quantile(intervals, 0.85)
        has_spare_row = [entries[0] > 0, entries[-1] < rows - 1]
        entries[[0, -1]] = np.where(is_apart & has_spare_row, -1, entries[[0, -1]])


def _unseen_faults(log: Side, markers: Side, faults: int) -> str:
    """A lost marker and a stray one that cancel leave no trace in the codes."""
    runs = np.diff(np.flatnonzero(np.diff(log.codes, prepend=-1, append=-1)))
    neighbours = runs @ (runs - 1) / len(log)
    if faults:
        cause = "Some markers are lost or stray"
    elif neighbours >= max(_LONG_RUN, _LIKELY * len(log)) and not keeps_rhythm(markers.times):
        cause = "One code repeats at length, and the markers keep no rhythm"
    else:
        return ""
    return (
        f"{cause}. A stray marker that cancels a lost one of its code would go unseen, and "
        "take a wrong row, as would any between the two."
    )


def _costs(sent: Indexes, seen: Indexes, strays: Costs, losses: Costs) -> Iterator[Costs]:
    """For no marker, then one more at a time: the least cost with each number of entries.

    ``strays`` is the cost of leaving out each marker, and ``losses`` of an entry in each gap.
    """
    steps = np.arange(len(sent) + 1, dtype=np.int16)
    yield (costs := steps * losses[0])
    for code, stray, loss in zip(seen, strays, losses[1:], strict=True):
        reached = costs + stray
        np.minimum(reached[1:], costs[:-1], out=reached[1:], where=sent == code)
        yield (costs := np.minimum.accumulate(reached - steps * loss) + steps * loss)


def _agreed(sent: Indexes, seen: Indexes, strays: Costs, losses: Costs) -> tuple[Indexes, Indexes]:
    """Each marker's entry where all cheapest alignments agree, and their cost up to that pair."""
    ahead = list(_costs(sent, seen, strays, losses))
    behind = _costs(sent[::-1], seen[::-1], strays[::-1], losses[::-1])
    best = ahead[-1][-1]
    entries, spent = np.full(len(seen), -1), np.zeros(len(seen), np.intp)
    for n, mirrored in zip(reversed(range(len(seen))), behind, strict=False):
        before, after = ahead[n], mirrored[::-1]
        takers = np.flatnonzero((sent == seen[n]) & (before[:-1] + after[1:] == best))
        if len(takers) == 1 and (before + after).min() + strays[n] > best:
            entries[n], spent[n] = takers[0], before[takers[0]]
    return entries, spent


def _faults(one: Indexes, other: Indexes) -> int:
    """The cost of the shorter sequence, laid over any stretch of the longer."""
    shorter, longer = sorted((one, other), key=len)
    losses = np.ones(len(shorter) + 1, np.int16)
    losses[[0, -1]] = 0
    for costs in _costs(longer, shorter, np.ones(len(shorter), np.int16), losses):
        least = costs[-1]
    return int(least)


def _judge(sent: Indexes, seen: Indexes, entries: Indexes, spent: Indexes, faults: int) -> str:
    """Refuse a log that fits little better than it does backwards, which keeps its design and
    loses its order. Gives the doubt that is left.
    """
    size = min(len(sent), len(seen))
    sure = np.flatnonzero(entries >= 0)
    left_out = np.abs(np.diff(entries[sure]) - np.diff(sure))
    steps = np.diff(spent[sure]) - np.where(left_out >= _BLOCK, left_out - 1, 0)
    if (left_out >= _BLOCK).any() and 2 * len(sure) > size:
        ends = min(sure[0], entries[sure[0]]) + min(len(seen) - sure[-1], len(sent) - entries.max())
        faults = min(faults, int(steps.sum() + ends))
    # A short log is tried from several starts, since one says little about chance.
    starts = np.linspace(0, len(sent), 6 if size < 200 else 1, endpoint=False, dtype=int)
    by_chance = float(np.mean([_faults(np.roll(sent[::-1], n), seen) for n in starts]))
    is_regular = _faults(sent[::-1], sent) <= 2 + 0.02 * len(sent)
    if faults <= min(_SHARE_OF_CHANCE * by_chance, by_chance - _MARGIN * math.sqrt(by_chance)):
        excess = np.cumsum([0, *(steps - _SHARE_OF_CHANCE * by_chance / size * np.diff(sure))])
        rise = excess - np.minimum.accumulate(excess)
        if rise.max() < _EXCESS:
            return _TOO_REGULAR if is_regular else ""
        last = int(rise.argmax())
        first = int(excess[: last + 1].argmin())
        how = f"no better than chance from marker {sure[first] + 1} to marker {sure[last] + 1}"
    elif faults <= max(by_chance / 3, size * (_FEW_IF_REGULAR if is_regular else _FEW)):
        return _TOO_REGULAR
    else:
        how = f"with {faults} lost or stray; an unrelated log would have about {by_chance:.0f}"
    raise bf.AlignmentError(
        "alignment.no-fit",
        f"The log's {len(sent)} codes fit the {len(seen)} markers {how}.",
        f"{CHECK}. If it is, drop the rows that sent no marker, or give 'times'.",
    )
