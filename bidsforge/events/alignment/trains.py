"""Fitting a log to one channel: to whichever train of pulses suits it, then to their onsets."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from bidsforge.events.alignment.align import MAX_DRIFT, TOLERANCE, Alignment, AlignmentError, align
from bidsforge.events.alignment.edges import Floats
from bidsforge.events.alignment.onset import Onset, Trace, moved, numbered, sound_onset, step_onset
from bidsforge.events.alignment.pulses import (
    BURST_GAP,
    Polarity,
    Pulses,
    followed_edges,
    leading_edges,
)
from bidsforge.events.alignment.stretches import FEWEST, nearest, scatter

#: A fit with this share of another's matches is as good.
AS_GOOD = 0.9
# A second marker keeps its distance to within a frame or so.
_ECHO = 0.02
# Edges that come this close, in seconds, are no toggles of their own.
_FLICKER = 0.06


@dataclass(frozen=True)
class AlignOptions:
    """What is None is found from the signal. See ``find_pulses`` and ``align`` for the rest.

    ``reference`` names a channel to subtract first. Where each event has several markers,
    ``edge`` says which is the onset, counting from 1.
    """

    channel: str | None = None
    reference: str | None = None
    audio: bool = False
    threshold: float | None = None
    polarity: Polarity | None = None
    tolerance: float = TOLERANCE
    max_drift: float = MAX_DRIFT
    first_event: float | None = None
    edge: int | None = None


@dataclass(frozen=True)
class Fit:
    """``onset`` has the doubts that remain, as lags from the pulses that the log was fitted to."""

    pulses: Pulses
    alignment: Alignment
    onset: Onset = field(default_factory=Onset)

    @property
    def count(self) -> int:
        return int(self.alignment.matched.sum())

    @property
    def scatter(self) -> float:
        return scatter(self.alignment.residuals[self.alignment.matched])

    @property
    def matched_times(self) -> Floats:
        return np.unique(self.alignment.times[self.alignment.matched])

    def lag_from(self, other: Fit) -> float:
        return float(np.nanmedian(self.alignment.times - other.alignment.times))


def fit_train(ways: list[Pulses], log: Floats, options: AlignOptions) -> Fit:
    """The likeliest reading that fits, unless the log keeps far better time with another."""
    fits: list[Fit] = []
    refusals: list[AlignmentError] = []
    for pulses in ways:
        if fits and fits[0].count >= AS_GOOD * len(log) and not _are_sides(pulses, fits[0].pulses):
            continue
        try:
            fits.append(_fit_leniently(pulses, log, options))
        except AlignmentError as error:
            refusals.append(error)
            if error.finding.rule != "alignment.no-fit" and not fits:
                break
    most = max((fit.count for fit in fits), default=0)
    if most < 0.7 * len(log) and not (options.polarity or options.audio):
        for pulses in _toggles(ways[0]):
            with suppress(AlignmentError):
                if (fit := _fit(pulses, log, options)).count > 1.5 * most and _toggled(fit):
                    return fit
    if not fits:
        raise refusals[-1] if refusals[-1].finding.rule != "alignment.no-fit" else refusals[0]
    good = [fit for fit in fits if fit.count >= AS_GOOD * most]
    closest = min(fit.scatter for fit in good)
    best, *others = [fit for fit in good if fit.scatter <= 2 * closest + 0.002]
    opposite = [f.lag_from(best) for f in others if f.pulses.polarity != best.pulses.polarity]
    return replace(best, onset=replace(best.onset, other_edge=next(iter(opposite), None)))


def _are_sides(one: Pulses, other: Pulses) -> bool:
    return one.threshold == other.threshold and one.polarity != other.polarity


def _fit(pulses: Pulses, log: Floats, options: AlignOptions) -> Fit:
    limits = {"tolerance": options.tolerance, "max_drift": options.max_drift}
    return Fit(pulses, align(log, pulses.onsets, first_event=options.first_event, **limits))


def _fit_leniently(pulses: Pulses, log: Floats, options: AlignOptions) -> Fit:
    """Failing the whole: the part before the diode fell off, or each event's first marker."""
    try:
        return _fit(pulses, log, options)
    except AlignmentError as error:
        if error.part and _fell_off(part := Fit(pulses, error.part)):
            return part
        onsets, shift = pulses.onsets, error.shift
        leaders = onsets[np.diff(onsets, prepend=-np.inf) > BURST_GAP]
        with suppress(AlignmentError):
            if len(leaders) <= 0.6 * len(onsets):
                return _fit(replace(pulses, onsets=leaders), log, options)
            if shift and shift < np.nanquantile(np.diff(np.unique(log)), 0.25) - _ECHO:
                fit = _fit(replace(pulses, onsets=_without_echoes(onsets, shift)), log, options)
                return replace(fit, onset=Onset(markers=(0.0, shift)))
        raise


def _fell_off(part: Fit) -> bool:
    """Whether the pulses beyond the part that fits are of another kind.

    If they are of the same, the diode did its work, and the log is another run's.
    """
    pulses = part.pulses
    if pulses.edges is None:
        return False
    edges = leading_edges(pulses.edges, 0.5 * pulses.threshold)
    at = nearest(edges.times, pulses.onsets)
    widths = np.diff(edges.times, append=edges.times[-1])
    shapes = np.array([np.abs(edges.heights[at]), widths[at]])
    is_own = np.isin(pulses.onsets, part.matched_times)
    low, high = np.quantile(shapes[:, is_own], [0.05, 0.95], axis=1, keepdims=True)
    is_alike = ((shapes >= 0.9 * low) & (shapes <= 1.1 * high)).all(axis=0)
    return bool(is_alike[~is_own].sum() < 0.5 * np.count_nonzero(~is_own))


def _without_echoes(onsets: Floats, shift: float) -> Floats:
    sources = nearest(onsets, onsets - shift)
    is_echo = np.abs(onsets - shift - onsets[sources]) <= _ECHO
    for index in np.flatnonzero(is_echo):
        is_echo[index] = not is_echo[sources[index]]
    return onsets[~is_echo]


def _toggles(pulses: Pulses) -> Iterator[Pulses]:
    """Every edge as a pulse, as from a patch that changes colour at each event."""
    if pulses.edges is not None:
        for share in (1, 0.4):
            onsets = followed_edges(pulses.edges, share * pulses.threshold).times
            if len(onsets) > 1.5 * len(pulses.onsets):
                yield replace(pulses, onsets=onsets, polarity="both")


def _signs(fit: Fit, times: Floats) -> Floats:
    assert fit.pulses.edges
    return np.sign(fit.pulses.edges.heights[nearest(fit.pulses.edges.times, times)])


def _toggled(fit: Fit) -> bool:
    """Whether the rows meet edges of both ways, and not just the flicker of a lit patch."""
    times, onsets = fit.matched_times, fit.pulses.onsets
    beside = np.searchsorted(onsets, times + _FLICKER) - np.searchsorted(onsets, times - _FLICKER)
    return bool(abs(_signs(fit, times).mean()) < 0.5 and np.mean(beside > 1) < 0.25)


def settled(fit: Fit, trace: Trace, log: Floats, options: AlignOptions) -> Fit:
    """The same matches, moved from the train that was found to the onsets."""
    if options.audio:
        return _moved(fit, _sounds_onset(fit, trace, options), log)
    if fit.pulses.polarity == "both":
        return _with_faint(_at_feet(fit, trace, log, options.edge), options)
    earliest = int(np.nanargmin(log))
    first = float(fit.alignment.times[earliest])
    is_recorded = fit.alignment.clock.knows(log[earliest]) or not fit.alignment.clock.pauses
    onset = step_onset(
        trace,
        fit.pulses,
        fit.matched_times,
        first if is_recorded and first > 0 else None,
        options.polarity,
        options.threshold,
        options.edge,
    )
    # What the fits showed stands where the trace is too rough to show it.
    if len({step.sign for step in onset.steps}) < 2 and abs(fit.onset.other_edge or 0) > 0.15:
        onset = replace(onset, other_edge=fit.onset.other_edge)
    if not (onset.markers or options.edge):
        onset = replace(onset, markers=fit.onset.markers)
    return _with_faint(_moved(fit, onset, log), options)


def _sounds_onset(fit: Fit, trace: Trace, options: AlignOptions) -> Onset:
    markers = fit.onset.markers
    lag = numbered(markers or [0.0], options.edge or 1)
    onset = Onset() if options.threshold else sound_onset(trace, fit.matched_times + lag)
    return replace(onset, lag=lag + onset.lag, markers=() if options.edge else markers)


def _at_feet(fit: Fit, trace: Trace, log: Floats, edge: int | None) -> Fit:
    """A marker that toggles may rise more slowly than it falls."""
    times, lags, onsets = fit.matched_times, np.zeros(len(fit.pulses.onsets)), [Onset()]
    sides: tuple[tuple[int, Polarity], ...] = ((1, "up"), (-1, "down"))
    for sign, polarity in sides:
        if len(own := times[_signs(fit, times) == sign]) >= FEWEST:
            onsets.append(step_onset(trace, fit.pulses, own, None, polarity, edge=edge))
            lags[_signs(fit, fit.pulses.onsets) == sign] = onsets[-1].lag
    least_sure = max(onsets, key=lambda onset: (onset.is_sound, len(onset.markers), onset.doubt))
    pulses = replace(fit.pulses, onsets=fit.pulses.onsets + lags)
    alignment = _following(fit.alignment, pulses, float(lags.mean()), log)
    # The log times both sides, so it shows when flicker was taken for the start of one.
    if (apart := _between_sides(fit, alignment)) > _ECHO:
        least_sure = replace(least_sure, doubt=max(least_sure.doubt, apart))
        if not edge and _between_sides(fit, fit.alignment) < _ECHO / 2:
            return replace(fit, onset=least_sure)
    return Fit(pulses, alignment, least_sure)


def _between_sides(fit: Fit, alignment: Alignment) -> float:
    """How far a toggle's rising and falling onsets disagree about the log's clock."""
    is_up = _signs(fit, fit.alignment.times[alignment.matched]) > 0
    residuals = alignment.residuals[alignment.matched]
    return float(abs(np.median(residuals[is_up]) - np.median(residuals[~is_up])))


def _moved(fit: Fit, onset: Onset, log: Floats) -> Fit:
    pulses = moved(fit.pulses, onset)
    index = fit.alignment.pulse_index[fit.alignment.matched]
    lag = float(np.median((pulses.onsets - fit.pulses.onsets)[index]))
    return Fit(pulses, _following(fit.alignment, pulses, lag, log), onset)


def _following(alignment: Alignment, pulses: Pulses, lag: float, log: Floats) -> Alignment:
    clock = replace(alignment.clock, fitted=alignment.clock.fitted + lag)
    measured = np.where(alignment.matched, pulses.onsets[alignment.pulse_index], np.nan)
    times = np.where(alignment.matched, measured, clock(log))
    return replace(alignment, times=times, residuals=measured - clock(log), clock=clock)


def _with_faint(fit: Fit, options: AlignOptions) -> Fit:
    """A row without a pulse takes an edge below the threshold that is just where it is due."""
    pulses, alignment = fit.pulses, fit.alignment
    assert pulses.edges
    sign = {"up": 1, "down": -1, "both": 0}[pulses.polarity]
    edges = leading_edges(pulses.edges, 1.2 * pulses.edges.floor)
    faint = np.setdiff1d(edges.times[edges.heights * sign >= 0], pulses.onsets)
    if options.threshold or not faint.size:
        return fit
    closest = faint[nearest(faint, np.nan_to_num(alignment.times))]
    residuals = closest - alignment.times
    is_due = np.abs(residuals) <= min(4 * fit.scatter + 0.002, _ECHO)
    is_due &= alignment.placed & ~alignment.matched
    added, index = np.unique(closest[is_due], return_inverse=True)
    pulse_index = alignment.pulse_index.copy()
    pulse_index[is_due] = len(pulses.onsets) + index
    alignment = replace(
        alignment,
        pulse_index=pulse_index,
        times=np.where(is_due, closest, alignment.times),
        residuals=np.where(is_due, residuals, alignment.residuals),
    )
    return Fit(replace(pulses, onsets=np.r_[pulses.onsets, added]), alignment, fit.onset)
