"""Matching by time, with the codes as a check and as a help where the timing is too regular."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

import bidsforge as bf
from bidsforge_generic.logs import by_codes
from bidsforge_generic.logs.pairs import CHECK, Floats, Indexes, Pairs, Side, at_either_end

_UNDECIDED = ("alignment.no-fit", "alignment.ambiguous", "alignment.too-few")
# Of the pairs whose codes would differ in an unrelated log, the share that may in the right one.
_SHARE_OF_CHANCE = 0.25
# A stretch that is off by one row cannot keep its codes through this many changes.
_CHANGES = 5
_CLOSEST = 0.003


def match(log: Side, markers: Side, options: bf.AlignOptions) -> Pairs:
    """Without a column of codes, all codes are equal."""
    doubt = ""
    try:
        entries = _aligned(log, markers, options, options.first_event)
    except bf.AlignmentError as error:
        if error.finding.rule not in _UNDECIDED or options.first_event is not None:
            raise _about_markers(error) from None
        found = _from_codes(log, markers, options) if np.ptp(markers.codes) else None
        if found is None:
            found = _end_to_end(log, markers, options)
            doubt = "The log is too short or too regular for its times to show that it is right."
        if found is None:
            raise _about_markers(error) from None
        entries = found
    # Some programs log a few times late. With no stray marker about, these can only be theirs.
    loose = _filled(log, markers, entries, options.tolerance, options)
    if (loose >= 0).all() and ((entries < 0).sum() > 1 or np.ptp(loose) < len(loose)):
        entries = loose
    return Pairs(entries, "times", doubt)


def _about_markers(error: bf.AlignmentError) -> bf.AlignmentError:
    message, fix = (
        t.replace("pulse", "marker") for t in (error.finding.message, error.finding.fix)
    )
    return bf.AlignmentError(error.finding.rule, message, fix)


def _aligned(log: Side, markers: Side, options: bf.AlignOptions, start: float | None) -> Indexes:
    found = bf.align(
        log.times,
        markers.times,
        tolerance=options.tolerance,
        max_drift=options.max_drift,
        first_event=start,
    )
    rows = np.flatnonzero(found.matched)
    # Rows that share a time, and markers that do, are told apart by their codes or not at all.
    onsets = markers.times[found.pulse_index[rows]]
    pairs = _near(onsets, log.codes[rows], markers, 0.0)
    entries = _unique([(rows[n], marker) for n, marker in pairs], len(markers))
    moments = len(np.unique(onsets))
    differing = moments - len({onsets[n] for n, _ in pairs})
    shares = np.unique(markers.codes, return_counts=True)[1] / len(markers)
    if differing > max(1, _SHARE_OF_CHANCE * float(1 - shares @ shares) * moments):
        raise bf.AlignmentError(
            "alignment.no-fit",
            f"The log's times fit the markers, but {differing} of {moments} codes differ.",
            f"{CHECK}, and that 'code' is the column with what was sent.",
        )
    return entries


def _near(times: Floats, codes: Indexes, markers: Side, reach: float) -> list[tuple[int, int]]:
    """Each pair of a time and a marker of its code that lie within reach."""
    starts = np.searchsorted(markers.times, times - reach)
    stops = np.searchsorted(markers.times, times + reach, "right")
    return [
        (n, marker)
        for n in range(len(times))
        for marker in range(starts[n], stops[n])
        if markers.codes[marker] == codes[n]
    ]


def _unique(pairs: list[tuple[int, int]], count: int) -> Indexes:
    """For each marker its entry, where neither is in another pair."""
    entries = np.full(count, -1)
    if pairs:
        rows, places = np.array(pairs).T
        is_sole = (np.bincount(rows)[rows] == 1) & (np.bincount(places)[places] == 1)
        entries[places[is_sole]] = rows[is_sole]
    return entries


def _steps(times: Floats, onsets: Floats, options: bf.AlignOptions) -> tuple[Floats, Floats]:
    """How far the clocks part from each pair to the next, and how far they may."""
    allowed = options.tolerance + options.max_drift / 1e6 * np.diff(times)
    return np.abs(np.diff(onsets - times)), allowed


def _from_codes(log: Side, markers: Side, options: bf.AlignOptions) -> Indexes | None:
    """The stretches in which both codes and intervals agree give the clock for the rest."""
    try:
        by_code = by_codes.match(log, markers).entries
    except bf.AlignmentError:
        return None
    sure = np.flatnonzero(by_code >= 0)
    steps, allowed = _steps(log.times[by_code[sure]], markers.times[sure], options)
    entries = np.full(len(markers), -1)
    for stretch in np.split(sure, np.flatnonzero(steps > allowed) + 1):
        if np.count_nonzero(np.diff(markers.codes[stretch])) >= _CHANGES:
            entries[stretch] = by_code[stretch]
    if not (entries >= 0).any():
        return None
    reach = np.clip(6 * np.median(steps[steps <= allowed]), _CLOSEST, options.tolerance)
    entries = _filled(log, markers, _steady(log, markers, entries, reach), reach, options)
    return entries if np.mean(entries[sure] == by_code[sure]) > 0.6 else None


def _steady(log: Side, markers: Side, entries: Indexes, reach: float) -> Indexes:
    """Without the pairs that are off from both neighbours, as a stray marker near a lost one is."""
    places = np.flatnonzero(entries >= 0)
    is_close = np.abs(np.diff(markers.times[places] - log.times[entries[places]])) <= reach
    steady = entries.copy()
    steady[places[~at_either_end(is_close)]] = -1
    return steady


def _end_to_end(log: Side, markers: Side, options: bf.AlignOptions) -> Indexes | None:
    """If the first and last rows meet the first and last markers, no other shift is as good."""
    if len(log) == len(markers) and np.array_equal(log.codes, markers.codes):
        steps, allowed = _steps(log.times, markers.times, options)
        if (steps <= allowed).all():
            return np.arange(len(log))
    with suppress(bf.AlignmentError):
        entries = _aligned(log, markers, options, float(markers.times[0]))
        if (entries[0], entries[-1]) == (0, len(log) - 1) and np.mean(entries >= 0) > 0.8:
            return entries
    return None


def _filled(
    log: Side, markers: Side, entries: Indexes, reach: float, options: bf.AlignOptions
) -> Indexes:
    """``entries``, and the pairs that their clock gives the rest, but for those at a pause."""
    places = np.flatnonzero(entries >= 0)
    if not len(places):
        return entries
    times, onsets = log.times[entries[places]], markers.times[places]
    steps, allowed = _steps(times, onsets, options)
    rows = np.setdiff1d(np.arange(len(log)), entries)
    is_paused = np.concatenate([[False], steps > allowed, [False]])
    rows = rows[~is_paused[np.searchsorted(times, log.times[rows])]]
    expected = log.times[rows] + np.interp(log.times[rows], times, onsets - times)
    pairs = _near(expected, log.codes[rows], markers, reach)
    found = _unique([(rows[n], marker) for n, marker in pairs], len(markers))
    return np.where(entries >= 0, entries, found)
