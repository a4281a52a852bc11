"""Finding, among a signal's channels, the one whose pulses fit a log."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from bidsforge.events.alignment.align import AlignmentError
from bidsforge.events.alignment.edges import Floats
from bidsforge.events.alignment.locked import oscillates
from bidsforge.events.alignment.onset import Trace
from bidsforge.events.alignment.pulses import LOOKS, Pulses, finder_for, readings
from bidsforge.events.alignment.stretches import FEWEST
from bidsforge.events.alignment.trains import AS_GOOD, AlignOptions, Fit, fit_train, settled
from bidsforge.findings import BidsforgeError
from bidsforge.modalities.ephys.signal import Signal

# Channels are tried in the order of their promise. Past the first few, a fit ends the search.
_ALWAYS_TRIED, _MOST_TRIED = 4, 24


@dataclass(frozen=True)
class ChannelFit:
    """``rivals`` names other channels that fit as well, with their delay in seconds."""

    channel: str
    fit: Fit
    rivals: Sequence[tuple[str, float]] = ()


def fit_channel(signal: Signal, log_times: Floats, options: AlignOptions) -> ChannelFit:
    """Of the channels that fit best, the one whose pulses stand out most: crosstalk is fainter."""
    try:
        fits = _best_fits(signal, log_times, options)
    except AlignmentError:
        if found := _as_sounds(signal, log_times, options):
            return found
        raise
    name = max(fits, key=lambda name: fits[name].pulses.contrast)
    best = _settled(signal, name, fits.pop(name), log_times, options)
    for other in list(fits)[:_ALWAYS_TRIED]:
        with suppress(BidsforgeError):
            fits[other] = _settled(signal, other, fits[other], log_times, options)
    rivals = [(other, fit.lag_from(best)) for other, fit in fits.items()]
    return ChannelFit(name, best, rivals[:_ALWAYS_TRIED])


def _as_sounds(signal: Signal, log_times: Floats, options: AlignOptions) -> ChannelFit | None:
    """A channel that was named, and whose steps fit nothing, may hold sounds."""
    if options.audio or not options.channel:
        return None
    with suppress(AlignmentError):
        found = fit_channel(signal, log_times, replace(options, audio=True))
        trace = trace_of(signal, options.channel, options.reference)
        if oscillates(trace.around(found.fit.matched_times[:20], 0.3)):
            return found
    return None


def trace_of(signal: Signal, name: str, reference: str | None = None) -> Trace:
    header = signal.header
    picks = [header.index(each) for each in (name, reference) if each]

    def blocks() -> Iterator[Floats]:
        return (b[0] - b[1] if reference else b[0] for b in signal.physical_blocks(picks))

    return Trace(blocks, header.rate(picks[0]), header.duration)


def _settled(signal: Signal, name: str, fit: Fit, log: Floats, options: AlignOptions) -> Fit:
    fit = settled(fit, trace_of(signal, name, options.reference), log, options)
    if fit.onset.is_sound:
        return fit_channel(signal, log, replace(options, channel=name, audio=True)).fit
    return fit


def _best_fits(signal: Signal, log_times: Floats, options: AlignOptions) -> dict[str, Fit]:
    """A look that fits clearly and nearly whole ends the search; else the best look stands."""
    refusals: list[tuple[str, AlignmentError]] = []
    best: dict[str, Fit] = {}
    record = 0.0
    for smoothing in LOOKS:
        fits: dict[str, Fit] = {}
        for rank, (name, ways) in enumerate(
            _candidates(signal, len(log_times), options, smoothing)
        ):
            if fits and rank >= _ALWAYS_TRIED:
                break
            try:
                fits[name] = fit_train(ways, log_times, options)
            except AlignmentError as error:
                refusals.append((name, error))
        most = max((fit.count for fit in fits.values()), default=0)
        # Smoothing blurs an edge, so the last look has to find clearly more.
        if most and most * (AS_GOOD if smoothing == LOOKS[-1] else 1) >= record:
            best = {name: fit for name, fit in fits.items() if fit.count >= AS_GOOD * most}
            record = most
        is_clear = any(fit.pulses.is_clear for fit in best.values())
        if best and (is_clear or (smoothing and record >= AS_GOOD * len(log_times))):
            break
        if not best and any(error.finding.rule != "alignment.no-fit" for _, error in refusals):
            break
    if not best:
        raise _refusal(signal, refusals, options)
    return best


def _candidates(
    signal: Signal, rows: int, options: AlignOptions, smoothing: float
) -> list[tuple[str, list[Pulses]]]:
    """Each channel's readings; first those that stand out, with about one pulse a row."""

    def promise(pulses: Pulses) -> float:
        return math.log(min(pulses.contrast, 30)) - 2 * abs(math.log(len(pulses.onsets) / rows))

    found = [(name, ways) for name, ways in _readings(signal, options, smoothing) if ways]
    return sorted(found, key=lambda pair: -max(map(promise, pair[1])))[:_MOST_TRIED]


def _readings(
    signal: Signal, options: AlignOptions, smoothing: float
) -> Iterator[tuple[str, list[Pulses]]]:
    header, threshold = signal.header, options.threshold
    polarity = "up" if options.audio else options.polarity
    reference = [header.index(options.reference)] if options.reference else []
    by_rate = defaultdict(list)
    for index in [header.index(options.channel)] if options.channel else range(len(header.names)):
        if all(header.rate(index) == header.rate(other) for other in reference):
            by_rate[header.rate(index)].append(index)
    for rate, picks in by_rate.items():
        finders = [
            finder_for(rate, smoothing, audio=options.audio, threshold=threshold) for _ in picks
        ]
        for block in signal.physical_blocks([*picks, *reference]):
            for finder, samples in zip(finders, block, strict=False):
                finder.feed(samples - block[-1] if reference else samples)
        for index, finder in zip(picks, finders, strict=True):
            ways = [p for p in readings(finder, threshold, polarity) if len(p.onsets) >= FEWEST]
            yield header.channels[index].name, ways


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
