"""Which channel is which, and their rates, lengths, types and filters."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping

from bidsforge.findings import listing
from bidsforge.second_opinion.difference import Difference
from bidsforge.second_opinion.reading import Reading

#: For each of our channels, its place among the other reader's.
Pairs = Mapping[int, int]


def pair_channels(ours: Reading, theirs: Reading) -> dict[int, int]:
    """By name; those that are left go by their order, if both readers have as many."""
    counts = Counter(trace.name.strip() for trace in theirs.traces)
    places = {t.name.strip(): n for n, t in enumerate(theirs.traces) if counts[t.name.strip()] == 1}
    pairs = {n: places.pop(t.name) for n, t in enumerate(ours.traces) if t.name in places}
    if len(ours.traces) == len(theirs.traces):
        everything = set(range(len(ours.traces)))
        left = (sorted(everything - {*taken}) for taken in (pairs, pairs.values()))
        pairs.update(zip(*left, strict=True))
    return dict(sorted(pairs.items()))


def name_differences(ours: Reading, theirs: Reading, pairs: Pairs) -> Iterator[Difference]:
    for a, b in pairs.items():
        name, other = ours.traces[a].name, theirs.traces[b].name.strip()
        # Each reader numbers repeated and empty labels, and cuts them to fit, in its own way.
        stem, other_stem = (re.sub(r"-\d+$", "", text) for text in (name, other))
        if name != other and other_stem and not (stem != name and other_stem.startswith(stem)):
            yield Difference("channels", f"the name of channel {b + 1}", name, other, b)
    if not len(pairs) == len(ours.traces) == len(theirs.traces):
        texts = [
            f"{len(reading.traces)}" + (f", with {listing(alone, 3)}" if alone else "")
            for reading, paired in ((ours, {*pairs}), (theirs, {*pairs.values()}))
            for alone in [[t.name for n, t in enumerate(reading.traces) if n not in paired]]
        ]
        yield Difference("channels", "the number of channels", texts[0], texts[1])


def extent_differences(ours: Reading, theirs: Reading, pairs: Pairs) -> Iterator[Difference]:
    for n, place in pairs.items():
        a, b = ours.traces[n], theirs.traces[place]
        if not math.isclose(a.sfreq, b.sfreq, rel_tol=1e-6):
            rates = f"{a.sfreq:.9g} Hz", f"{b.sfreq:.9g} Hz"
            yield Difference("rate", f"the rate of {a.name}", *rates, place)
        if a.n_samples != b.n_samples:
            lengths = f"{a.n_samples} samples", f"{b.n_samples} samples"
            yield Difference("length", f"the length of {a.name}", *lengths, place)


def type_differences(ours: Reading, theirs: Reading, pairs: Pairs) -> Iterator[Difference]:
    for n, place in pairs.items():
        a, b = ours.traces[n], theirs.traces[place]
        if a.types and b.types and a.types[0] not in b.types:
            yield Difference("types", f"the type of {a.name}", a.types[0], b.types[0], place)


def filter_differences(ours: Reading, theirs: Reading) -> Iterator[Difference]:
    """MNE gives one cut-off for all channels, which has to be some channel's."""
    for kind, other in theirs.cutoffs.items():
        own = sorted({*ours.cutoffs.get(kind, ())})
        idle = 0.0 if kind == "high-pass" else theirs.sfreq / 2
        if not any(
            math.isclose(a, b, rel_tol=1e-3) for a in own or [idle] for b in other or [idle]
        ):
            texts = [listing(f"{hertz:.4g} Hz" for hertz in each) or None for each in (own, other)]
            yield Difference("filters", f"the {kind} filter", texts[0], texts[1])
