"""Samples in physical units, in spans that are spread through the recording."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from bidsforge.second_opinion.compare.channels import Pairs
from bidsforge.second_opinion.difference import Difference
from bidsforge.second_opinion.reading import Numbers, Reading, Span, Trace

SPANS = 16
SPAN_VALUES = 2**17
# Either reader may have passed through float32.
_ROUNDING = 1e-6


def spread(n_samples: int, n_channels: int) -> list[Span]:
    """Spans that include the first and the last sample, and the whole of a short recording."""
    size = max(1, SPAN_VALUES // n_channels)
    if n_samples <= size * SPANS:
        return [(start, min(start + size, n_samples)) for start in range(0, n_samples, size)]
    return [(int(at), int(at) + size) for at in np.linspace(0, n_samples - size, SPANS).round()]


def sample_differences(ours: Reading, theirs: Reading, pairs: Pairs) -> Iterator[Difference]:
    """The first difference in each channel. Trigger channels are compared by their codes."""
    alike = defaultdict(list)
    for n, place in pairs.items():
        a, b = ours.traces[n], theirs.traces[place]
        if "TRIG" not in (*a.types[:1], *b.types[:1]):
            alike[a.sfreq, b.sfreq, min(a.n_samples, b.n_samples)].append((n, place))
    for (*_, n_samples), group in alike.items():
        own, other = [n for n, _ in group], [place for _, place in group]
        traces = [(ours.traces[n], theirs.traces[place]) for n, place in group]
        spans = spread(n_samples, len(group))
        found: dict[int, Difference] = {}
        # One reader at a time: HDF5 refuses a file that is open with other settings.
        blocks = zip(spans, list(ours.read(own, spans)), theirs.read(other, spans), strict=True)
        for (start, _), a_block, b_block in blocks:
            for row, sample, is_unit in _unequal(a_block, b_block, traces):
                values = a_block[row, sample], b_block[row, sample]
                at = None if is_unit else start + sample
                found.setdefault(row, _difference(*traces[row], values, at, other[row]))
        yield from (found[row] for row in sorted(found))
        for row, (a, b) in enumerate(traces):
            if row not in found and a.volts is None and b.volts not in (None, 1):
                yield _difference(a, b, (1, 1), None, other[row])


def _unequal(
    ours: Numbers, theirs: Numbers, traces: Sequence[tuple[Trace, Trace]]
) -> Iterator[tuple[int, int, bool]]:
    """Each channel that differs, its first such sample, and whether only the unit does."""
    ratio = np.array([[b.volts / a.volts if a.volts and b.volts else 1] for a, b in traces])
    steps = np.array([[a.step] for a, _ in traces])
    differs = _apart(ours, theirs * ratio, steps)
    for row in np.flatnonzero(differs.any(axis=1)).tolist():
        yield row, int(differs[row].argmax()), not _apart(ours[row], theirs[row], steps[row]).any()


def _apart(ours: Numbers, theirs: Numbers, step: Numbers) -> NDArray[np.bool_]:
    return ~np.isclose(ours, theirs, _ROUNDING, step / 1000, equal_nan=True)


def _difference(
    a: Trace, b: Trace, values: tuple[float, float], sample: int | None, place: int
) -> Difference:
    if sample is None:
        units = [f"{trace.volts:g} V" if trace.volts else "no voltage" for trace in (a, b)]
        return Difference("unit", f"the unit of {a.name}", units[0], units[1], place)
    ours, theirs = (
        f"{value * trace.volts * 1e6:.8g} µV" if a.volts and b.volts and trace.volts
        else f"{value:.8g}"
        for value, trace in zip(values, (a, b), strict=True)
    )  # fmt: skip
    return Difference("samples", f"{a.name} at {sample / a.sfreq:g} s", ours, theirs, place)
