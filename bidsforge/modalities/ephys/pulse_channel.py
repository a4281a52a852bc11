"""Finding, among a signal's channels, the one whose pulses fit a log."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bidsforge.events.alignment.align import MAX_DRIFT, TOLERANCE, Alignment, AlignmentError, align
from bidsforge.events.alignment.edges import EdgeFinder, Edges, Floats
from bidsforge.events.alignment.pulses import BRIEF, SMOOTHING, Polarity, Pulses, readings
from bidsforge.events.alignment.stretches import FEWEST
from bidsforge.modalities.ephys.signal import Signal

# Channels are tried in the order of their promise. Past the first few, a fit ends the search.
_ALWAYS_TRIED, _MOST_TRIED = 4, 24
_AS_GOOD = 0.9


@dataclass(frozen=True)
class AlignOptions:
    """What is None is found from the signal. See ``find_pulses`` and ``align`` for the rest.

    ``reference`` names a channel to subtract first.
    """

    channel: str | None = None
    reference: str | None = None
    audio: bool = False
    threshold: float | None = None
    polarity: Polarity | None = None
    tolerance: float = TOLERANCE
    max_drift: float = MAX_DRIFT
    first_event: float | None = None


@dataclass(frozen=True)
class ChannelFit:
    """``is_polarity_sure`` is false if long pulses fit as well by their other edge.

    ``rivals`` names other channels that fit as well, with their delay in seconds.
    """

    channel: str
    pulses: Pulses
    alignment: Alignment
    is_polarity_sure: bool = True
    rivals: Sequence[tuple[str, float]] = ()

    @property
    def count(self) -> int:
        return int(self.alignment.matched.sum())


def fit_channel(signal: Signal, log_times: Floats, options: AlignOptions) -> ChannelFit:
    """Of the channels that fit best, the one whose pulses stand out most: crosstalk is fainter."""
    refusals: list[tuple[str, AlignmentError]] = []
    for smoothing in (0.0, SMOOTHING):
        fits: list[ChannelFit] = []
        for rank, (name, ways) in enumerate(
            _candidates(signal, len(log_times), options, smoothing)
        ):
            if fits and rank >= _ALWAYS_TRIED:
                break
            try:
                fits.append(_fit(name, ways, log_times, options))
            except AlignmentError as error:
                refusals.append((name, error))
        good = [fit for fit in fits if fit.count >= _AS_GOOD * max(fit.count for fit in fits)]
        best = max(good, key=lambda fit: fit.pulses.contrast, default=None)
        if best and (best.pulses.is_clear or smoothing):
            return replace(best, rivals=[_delay(fit, best) for fit in good if fit is not best])
        if any(error.finding.rule != "alignment.no-fit" for _, error in refusals) and not best:
            break
    raise _refusal(signal, refusals, options)


def _delay(fit: ChannelFit, best: ChannelFit) -> tuple[str, float]:
    return fit.channel, float(np.nanmedian(fit.alignment.times - best.alignment.times))


def _candidates(
    signal: Signal, rows: int, options: AlignOptions, smoothing: float
) -> list[tuple[str, list[Pulses]]]:
    """Each channel's readings; first those that stand out, with about one pulse a row."""

    def promise(pulses: Pulses) -> float:
        return math.log(min(pulses.contrast, 30)) - 2 * abs(math.log(len(pulses.onsets) / rows))

    polarity = "up" if options.audio else options.polarity
    found = []
    for name, edges in _edges(signal, options, smoothing):
        ways = [p for p in readings(edges, options.threshold, polarity) if len(p.onsets) >= FEWEST]
        found += [(name, ways)] if ways else []
    return sorted(found, key=lambda pair: -max(map(promise, pair[1])))[:_MOST_TRIED]


def _edges(signal: Signal, options: AlignOptions, smoothing: float) -> Iterator[tuple[str, Edges]]:
    header = signal.header
    reference = [header.index(options.reference)] if options.reference else []
    by_rate = defaultdict(list)
    for index in [header.index(options.channel)] if options.channel else range(len(header.names)):
        if all(header.rate(index) == header.rate(other) for other in reference):
            by_rate[header.rate(index)].append(index)
    for rate, picks in by_rate.items():
        finders = [EdgeFinder(rate, smoothing=smoothing, audio=options.audio) for _ in picks]
        for block in signal.physical_blocks([*picks, *reference]):
            for finder, samples in zip(finders, block, strict=False):
                finder.feed(samples - block[-1] if reference else samples)
        for index, finder in zip(picks, finders, strict=True):
            yield header.channels[index].name, finder.finish()


def _fit(name: str, ways: list[Pulses], log_times: Floats, options: AlignOptions) -> ChannelFit:
    """The likeliest reading that fits. The end of a flash is never taken for its onset."""
    fits: list[ChannelFit] = []
    refusals = []
    for pulses in ways:
        pair = next(way for way in ways if way.threshold == pulses.threshold)
        is_done = fits and fits[0].count >= _AS_GOOD * len(log_times) and pair is not fits[0].pulses
        if is_done or (pair is not pulses and pair.width < BRIEF):
            continue
        try:
            alignment = align(
                log_times,
                pulses.onsets,
                tolerance=options.tolerance,
                max_drift=options.max_drift,
                first_event=options.first_event,
            )
        except AlignmentError as error:
            if error.finding.rule != "alignment.no-fit" and not fits:
                raise
            refusals.append(error)
        else:
            fits.append(ChannelFit(name, pulses, alignment))
    if not fits:
        raise refusals[0]
    good = [fit for fit in fits if fit.count >= _AS_GOOD * max(fit.count for fit in fits)]
    return replace(good[0], is_polarity_sure=len({fit.pulses.polarity for fit in good}) == 1)


def _refusal(
    signal: Signal, refusals: list[tuple[str, AlignmentError]], options: AlignOptions
) -> AlignmentError:
    if not refusals:
        where = f"Channel {options.channel} holds no" if options.channel else "No channel holds"
        return AlignmentError(
            "alignment.no-pulses",
            f"{where} pulses that stand out from the noise.",
            "Check that they were recorded. Set channel, with audio for sounds, or a reference "
            "to subtract.",
        )
    name, error = min(refusals, key=lambda pair: pair[1].finding.rule == "alignment.no-fit")
    message = f"Channel {name}: {error.finding.message}"
    if error.rate:
        sfreq = signal.header.sfreq
        message += f" Its rate would be {sfreq * error.rate:.5g} Hz, and not {sfreq:g} Hz."
    elif error.finding.rule == "alignment.no-fit" and not options.channel:
        message += " No other channel fits either." * (len(signal.header.channels) > 1)
    return AlignmentError.from_finding(replace(error.finding, message=message))
