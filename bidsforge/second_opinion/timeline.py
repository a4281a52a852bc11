"""Another reader's samples on the timeline that is published: parts joined, and gaps filled."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np

from bidsforge.second_opinion.reading import Numbers, Reading, Span


def joined(parts: Sequence[Reading]) -> Reading:
    """Files with the same channels, one after the other."""
    first = parts[0]
    starts = list(accumulate((part.duration for part in parts[:-1]), initial=0.0))
    markers = [
        replace(marker, onset=start + (marker.onset or 0))
        for part, start in zip(parts, starts, strict=True)
        for marker in part.markers
    ]
    traces = [
        replace(trace, n_samples=sum(part.traces[n].n_samples for part in parts))
        for n, trace in enumerate(first.traces)
    ]

    def pieces(picks: Sequence[int], start: int, stop: int) -> Iterator[Numbers]:
        for part in parts:
            length = part.traces[picks[0]].n_samples
            if start < length and stop > 0:
                # Exporters may choose another unit for each file.
                ratio = [[(part.traces[n].volts or 1) / (traces[n].volts or 1)] for n in picks]
                yield next(part.read(picks, [(max(start, 0), min(stop, length))])) * ratio
            start, stop = start - length, stop - length

    def read(picks: Sequence[int], spans: Sequence[Span]) -> Iterator[Numbers]:
        return (np.concatenate(list(pieces(picks, *span)), axis=1) for span in spans)

    paths = [path for part in parts for path in part.paths]
    return replace(first, paths=paths, traces=traces, markers=markers, read=read, seams=starts[1:])


def on_grid(stamped: Reading, gaps: Sequence[Span], sfreq: float) -> Reading:
    """Stamped samples, with room left for the ``gaps`` that are published at rate ``sfreq``.

    A marker lies by the sample whose stamp is nearest. The rate is the stamps' own, unless
    ``sfreq`` keeps as close to them as their jitter lets one tell.
    """
    stamps = stamped.stamps
    assert stamps is not None
    places = np.arange(len(stamps))
    for start, stop in gaps:
        places[np.searchsorted(places, start) :] += stop - start
    times, total = stamps - stamps[0], int(places[-1]) + 1
    period, origin = np.polyfit(places, times, 1)
    stray = times - origin - period * places
    agrees = abs(period - 1 / sfreq) * total <= max(1 / sfreq, float(np.ptp(stray)))
    rate = sfreq if agrees else 1 / float(period)
    rising = np.maximum.accumulate(times)

    def onset(stamp: float) -> float:
        time = stamp - stamps[0]
        beyond = time - np.clip(time, rising[0], rising[-1])
        return float(np.interp(time, rising, places) / rate + beyond)

    def read(picks: Sequence[int], spans: Sequence[Span]) -> Iterator[Numbers]:
        stored = [(int(a), int(b)) for a, b in np.searchsorted(places, spans)]
        for (start, stop), (a, b), block in zip(
            spans, stored, stamped.read(picks, stored), strict=True
        ):
            filled = np.full((len(picks), stop - start), np.nan)
            filled[:, places[a:b] - start] = block
            yield filled

    jitter = float(np.quantile(np.abs(np.diff(stray)), 0.999, method="lower"))
    # Stamps that stray from an even rate by less than a sample may be taken either way.
    doubt = min(float(np.abs(stray).max()), 1 / rate) + 0.25 / rate
    return replace(
        stamped,
        traces=[replace(trace, sfreq=rate, n_samples=total) for trace in stamped.traces],
        read=read,
        markers=[replace(marker, onset=onset(marker.onset or 0)) for marker in stamped.markers],
        stamps=None,
        slack=jitter + doubt,
    )
