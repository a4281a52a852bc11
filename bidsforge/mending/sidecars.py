"""Rates, durations and channel counts, from the recording that they describe."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import partial

from bidsforge.checks.context import content_at_hand, every_recording, number, opened, table_or_none
from bidsforge.checks.integrity import accepted_counts
from bidsforge.engine.dataset import DataFile, Dataset
from bidsforge.findings import Finding, plural
from bidsforge.mending.editing import with_column, with_value
from bidsforge.mending.mend import Mend, Proposal, question
from bidsforge.modalities.ephys.header import Header
from bidsforge.modalities.ephys.sidecars import CHANNEL_COUNTS
from bidsforge.modalities.ephys.signal import Signal
from bidsforge.tables.bids_text import format_cell
from bidsforge.tables.table import Table

RATE, DURATION = "SamplingFrequency", "RecordingDuration"
_RULES = {RATE: "integrity.rate", DURATION: "integrity.duration"}


def mend_sidecars(
    dataset: Dataset, file: DataFile, header: Header, found: Collection[Finding]
) -> Iterator[Proposal]:
    """``found`` are the findings on its files, whose tolerances decide what is wrong."""
    rules = {finding.rule for finding in found if not finding.column}
    sidecar = dataset.sidecar(file)
    if any(number(sidecar.get(RATE)) == header.rate(n) for n in range(len(header.channels))):
        rules.discard(_RULES[RATE])  # The finding is on a sidecar that others inherit too.
    if number(sidecar.get(DURATION)) == header.duration or not header.n_samples:
        rules.discard(_RULES[DURATION])
    if _RULES[RATE] in rules:
        yield from _set(dataset, file, RATE, header.sfreq)
    if _RULES[DURATION] in rules and _may_be_cut_short(dataset, file, header):
        message = "The recording is shorter than stated, and there are events after its end."
        yield question(file, message, "Check that it was copied whole.")
    elif _RULES[DURATION] in rules:
        yield from _set(dataset, file, DURATION, header.duration)
    channels = table_or_none(dataset, dataset.beside(file, "channels"))
    if channels and [row.get("name") for row in channels.rows] == header.names:
        yield from _counts(dataset, file, channels)
        if any((f.rule, f.column) == (_RULES[RATE], "sampling_frequency") for f in found):
            yield from _channel_rates(dataset, file, header, channels)


def has_a_rival_rate(dataset: Dataset, file: DataFile, header: Header) -> bool:
    """Whether the sidecar's rate is the finer, or the duration and the events both follow it."""
    sidecar = dataset.sidecar(file)
    rate, duration = number(sidecar.get(RATE)), number(sidecar.get(DURATION))
    if not rate or math.isclose(rate, header.sfreq, rel_tol=2e-5):
        return False
    if not duration or _is_finer(rate, header.sfreq):
        return _is_finer(rate, header.sfreq)
    events = table_or_none(dataset, dataset.beside(file, "events"))
    pairs = (
        [(number(r.get("onset")), number(r.get("sample"))) for r in events.rows] if events else []
    )
    misses = [abs(onset * rate - sample) for onset, sample in pairs if onset and sample]
    return abs(duration * rate - header.n_samples) <= 1.5 and max(misses, default=2) <= 1.5


def _is_finer(stated: float, stored: float) -> bool:
    """Exporters round a rate such as 3051.76 Hz in the header, and labs measure their clocks."""
    return not stated.is_integer() and math.isclose(stated, stored, rel_tol=1e-3, abs_tol=0.5)


def _may_be_cut_short(dataset: Dataset, file: DataFile, header: Header) -> bool:
    stated = number(dataset.sidecar(file).get(DURATION)) or 0
    events = table_or_none(dataset, dataset.beside(file, "events"))
    onsets = [number(row.get("onset")) or 0 for row in events.rows] if events else []
    if isinstance(content := content_at_hand(dataset, file), Signal):
        onsets += (event.onset or 0 for event in content.markers())
    is_cut = any(header.duration < onset <= stated for onset in onsets)
    return is_cut and max(onsets) <= stated


def _counts(dataset: Dataset, file: DataFile, channels: Table) -> Iterator[Proposal]:
    types = Counter(row.get("type") or "" for row in channels.rows)
    sidecar, kinds = dataset.sidecar(file), CHANNEL_COUNTS[file.name.datatype]
    stated = {key: count for key in kinds if (count := number(sidecar.get(key))) is not None}
    counted = {key: _count(types, kinds[key]) for key in stated}
    wrong = [
        key for key, count in stated.items() if count not in accepted_counts(key, kinds[key], types)
    ]
    if "type" not in channels.columns or not wrong:
        return
    if len(wrong) > 1 and sum(stated.values()) == sum(counted.values()):
        message = "The sidecar and this table give the same channels different types."
        yield question(channels.path, message, "Correct whichever is wrong.", "type")
    elif any(kind != kind.upper() or not kind for kind in types):
        message = "Some channels have no type of BIDS, so they cannot be counted."
        yield question(channels.path, message, "Give each its type, in capitals.", "type")
    else:
        for key in wrong:
            yield from _set(dataset, file, key, counted[key])


def _count(types: Mapping[str, int], kinds: Sequence[str]) -> int:
    return sum(types.get(kind, 0) for kind in kinds)


def _set(dataset: Dataset, file: DataFile, key: str, value: float) -> Iterator[Proposal]:
    """A sidecar that others inherit changes only if the value is theirs too."""
    sidecars = dataset.applying(file, file.name.suffix, ".json")
    source = next((s for s in reversed(sidecars) if key in dataset.json(s)), None)
    if source is None:
        return
    for place in (source, sidecars[-1]):
        others = [other for other in users_of(dataset, place) if other != file]
        is_agreed = all(_own_value(dataset, other, key) == value for other in others)
        if dataset.json(place) and is_agreed and (place == source or not others):
            code = key.removesuffix("ChannelCount").upper()
            rules = ("integrity.channel-count", f"bids.{code}_CHANNEL_COUNT_MISMATCH")
            yield Mend(
                place.relative,
                f"{key} is {value:.15g}, as in the recording.",
                partial(with_value, key=key, value=value),
                (_RULES[key],) if key in _RULES else rules,
                key,
                (file.relative, *(sidecar.relative for sidecar in sidecars)),
            )
            return
    message = f"Its {key} is inherited by recordings that differ in it, or cannot be read."
    yield question(source, message, "State it in each recording's own sidecar.", key)


def users_of(dataset: Dataset, shared: DataFile) -> list[DataFile]:
    """The data files to which a sidecar or table applies, whether or not bidsforge reads them."""

    def find() -> list[DataFile]:
        name = shared.name
        whose = {"subject": name.subject} if name.subject else {}
        others = (
            file
            for file in dataset.find(**whose)
            if file.name.suffix in ("bold", "nirs", "emg") and file.name.extension != ".json"
        )
        return [
            file
            for file in (*every_recording(dataset, **whose), *others)
            if name.extension != ".json" or file.name.suffix == name.suffix
            if shared in dataset.applying(file, name.suffix, name.extension)
        ]

    return dataset.once(("users", shared.relative), find)


def _own_value(dataset: Dataset, file: DataFile, key: str) -> float | None:
    header = opened(dataset, file).stated
    channels = table_or_none(dataset, dataset.beside(file, "channels"))
    if header is None or header.shortfall:
        return None
    if key in _RULES:
        return header.sfreq if key == RATE else header.duration or None
    types = Counter(row.get("type") or "" for row in channels.rows) if channels else None
    return _count(types, CHANNEL_COUNTS[file.name.datatype][key]) if types else None


def _channel_rates(
    dataset: Dataset, file: DataFile, header: Header, table: Table
) -> Iterator[Proposal]:
    column, shared = "sampling_frequency", dataset.beside(file, "channels")
    if not shared or any(
        _own_value(dataset, other, RATE) != header.sfreq for other in users_of(dataset, shared)
    ):
        return
    cells = {
        line: format_cell(float(header.rate(n)))
        for n, (row, line) in enumerate(zip(table.rows, table.lines, strict=True))
        if (rate := number(row.get(column))) is not None
        and not (
            math.isclose(rate, header.rate(n), rel_tol=2e-5) or _is_finer(rate, header.rate(n))
        )
    }
    if not cells:
        return
    message = f"In {column}, {plural(len(cells), 'cell')} set to the recording's rate."
    change = partial(with_column, column=column, cells=cells)
    yield Mend(str(table.path), message, change, (_RULES[RATE],), column)
