"""QC metrics streamed from the signals: flat, clipped, noisy and missing data, and mains noise."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any

import numpy as np
import xxhash
from numpy.typing import NDArray

from bidsforge.checks.context import every_recording, number, opened, table_or_none
from bidsforge.engine.dataset import DataFile, Dataset
from bidsforge.findings import BidsforgeError
from bidsforge.hookspecs import hookimpl
from bidsforge.modalities.ephys.channel_facts import clean_unit, volts_per
from bidsforge.modalities.ephys.header import Header
from bidsforge.modalities.ephys.signal import Block, Signal, in_windows
from bidsforge.model import Cell, Channel
from bidsforge.tables.table import Row

CLIPPED_FRACTION = 0.005
NOISY_RATIO, NOISY_Z = 3.0, 5.0
_STACKED = 2**16
MAX_WINDOWS = 120
#: A channel with more than this share of samples that are not numbers is bad.
MISSING_FRACTION = 0.05
_FEMTOTESLA = {"T": 1e15, "nT": 1e6, "pT": 1e3, "fT": 1.0}
#: What each magnetic unit is in the one that is reported.
_MAGNETIC = {
    **{unit: ("fT", size) for unit, size in _FEMTOTESLA.items()},
    **{f"{unit}/m": ("fT/cm", size / 100) for unit, size in _FEMTOTESLA.items()},
    **{f"{unit}/cm": ("fT/cm", size) for unit, size in _FEMTOTESLA.items()},
}
_NOT_ONE_ELECTRODE = {"between", "near", "beside", "next", "average", "linked", "and", "of"}
_NEURAL = re.compile(r"EEG|ECOG|SEEG|DBS|MEG(MAG|GRAD.*)")

Floats = NDArray[np.float64]
Listed = Mapping[str | None, Row]


@dataclass(frozen=True)
class Quality:
    """``power`` is the median spectrum in dB, at each whole Hz, of the commonest channel type.

    ``spreads`` has the median standard deviation by channel type and unit, and ``missing`` the
    share of samples that are not numbers in each channel that has some. Recordings with one
    ``fingerprint`` have the same samples.
    """

    channels: int
    flat: Sequence[str]
    clipped: Sequence[str]
    noisy: Sequence[str]
    mains_db: float | None
    power: Floats
    unit: str
    spreads: Mapping[tuple[str, str], float]
    missing: Mapping[str, float]
    known_bad: Collection[str]
    fingerprint: bytes | None

    @property
    def incomplete(self) -> list[str]:
        return [name for name, share in self.missing.items() if share > MISSING_FRACTION]

    @property
    def bad_fraction(self) -> float:
        return len({*self.flat, *self.clipped, *self.noisy, *self.incomplete}) / self.channels


def quality(dataset: Dataset, file: DataFile) -> Quality | None:
    """None for a recording that cannot be read whole, has no neural channel, or is too short."""
    return dataset.once(("quality", file.relative), lambda: _measure(dataset, file))


def quality_or_none(dataset: Dataset, file: DataFile) -> Quality | None:
    """Also None if reading fails on the way, which QC reports."""
    try:
        return quality(dataset, file)
    except (BidsforgeError, OSError):
        return None


@hookimpl
def bidsforge_metrics(dataset: Dataset, subject: str) -> dict[str, Cell]:
    """The worst value among a person's recordings, empty-room ones apart."""
    recordings = every_recording(dataset, subject=subject)
    files = [f for f in recordings if (f.name.datatype, f.name.task) != ("meg", "noise")]
    if not files:
        return {}
    headers = [header for file in files if (header := opened(dataset, file).header)]
    found = [result for file in files if (result := quality(dataset, file))]
    found = found if len(found) == len(files) else []
    mains = [result.mains_db for result in found if result.mains_db is not None]
    return {
        "duration": sum(h.duration for h in headers) if len(headers) == len(files) else None,
        "flat_channels": max((len(result.flat) for result in found), default=None),
        "clipped_channels": max((len(result.clipped) for result in found), default=None),
        "noisy_channels": max((len(result.noisy) for result in found), default=None),
        "nan_fraction": max((_nan_fraction(result) for result in found), default=None),
        "bad_channel_fraction": max((result.bad_fraction for result in found), default=None),
        "mains_noise_db": max(mains) if mains and len(mains) == len(found) else None,
    }


def _nan_fraction(measured: Quality) -> float:
    return sum(measured.missing.values()) / measured.channels


def _measure(dataset: Dataset, file: DataFile) -> Quality | None:
    header = opened(dataset, file).header
    table = table_or_none(dataset, dataset.beside(file, "channels")) if header else None
    listed = {row.get("name"): row for row in table.rows} if table else {}
    types = neural_channels(dataset, file, header, listed) if header else {}
    if header is None or header.shortfall or not types:
        return None
    rate = max(map(header.rate, types))
    picks = [pick for pick in types if header.rate(pick) == rate]
    if rate < 8 or header.duration < 1:
        return None
    tally = _Tally(dataset.signal(file), picks, round(rate))
    names = np.array([header.channels[pick].name for pick in picks])
    flat = ~(tally.spread > 0)
    by_type = defaultdict(list)
    for row in np.flatnonzero(~flat):
        by_type[types[picks[row]]].append(int(row))
    noisy = [
        row for rows in by_type.values() for row in np.array(rows)[_outliers(tally.spread[rows])]
    ]
    main = max(by_type.values(), key=len, default=[])
    power = 10 * np.log10(np.median(tally.power[main], axis=0) + 1e-300) if main else np.empty(0)
    unit = header.channels[picks[main[0]]].unit if main else None
    mains = number(dataset.sidecar(file).get("PowerLineFrequency"))
    return Quality(
        len(picks),
        names[flat].tolist(),
        names[tally.clipped & ~flat].tolist(),
        names[sorted(noisy)].tolist(),
        _mains_peak(power, [round(mains)] if mains else [50, 60]),
        power,
        "µV" if volts_per(unit) else unit or "",
        _spreads(by_type, [header.channels[pick] for pick in picks], listed, tally.spread),
        {str(names[row]): float(tally.missing[row]) for row in np.flatnonzero(tally.missing)},
        {name for name, row in listed.items() if name and row.get("status") == "bad"},
        tally.fingerprint if main else None,
    )


def _spreads(
    by_type: Mapping[str, Sequence[int]],
    channels: Sequence[Channel],
    listed: Listed,
    spread: Floats,
) -> dict[tuple[str, str], float]:
    """The unit is the header's; where that has none, the table's."""
    found = defaultdict(list)
    for kind, row in ((kind, row) for kind, rows in by_type.items() for row in rows):
        channel = channels[row]
        unit = channel.unit or clean_unit(listed.get(channel.name, {}).get("units") or "")
        if volts := volts_per(unit):
            found[kind, "µV"].append(spread[row] * (1 if channel.unit else volts * 1e6))
        elif unit in _MAGNETIC:
            found[kind, _MAGNETIC[unit][0]].append(spread[row] * _MAGNETIC[unit][1])
    return {key: float(median(values)) for key, values in found.items()}


def neural_channels(
    dataset: Dataset, file: DataFile, header: Header, listed: Listed
) -> dict[int, str]:
    """Types by index, without a declared reference, which is rightly flat."""
    sidecar = dataset.sidecar(file)
    stated = str(sidecar.get("EEGReference") or sidecar.get("iEEGReference") or "").casefold()
    words = set(re.findall(r"\w+", stated.replace("n/a", "")))
    named = words.intersection(name.casefold() for name in header.names)
    references = named if len(named) == 1 and not words & _NOT_ONE_ELECTRODE else {stated}
    types = {}
    for index, channel in enumerate(header.channels):
        row = listed.get(channel.name, {})
        kind = (row.get("type") or channel.type or "EEG").upper()
        is_reference = channel.name.casefold() in references or row.get("reference") == channel.name
        is_contact = kind == "OTHER" and file.name.datatype == "ieeg"
        if (_NEURAL.fullmatch(kind) or is_contact) and not is_reference:
            types[index] = kind
    return types


class _Tally:
    """Extremes over every sample; spread and spectrum over seconds spread evenly through it."""

    def __init__(self, signal: Signal, picks: list[int], window: int) -> None:
        channels = [signal.header.channels[pick] for pick in picks]
        scale = np.array([abs(c.scale) * (volts_per(c.unit) or 1e-6) * 1e6 for c in channels])
        every = max(1, int(signal.header.duration) // MAX_WINDOWS)
        taper = np.hanning(window)
        self._extremes = np.full((2, len(picks)), -np.inf)
        self._at_extremes = np.zeros((2, len(picks)))
        self._not_numbers = np.zeros(len(picks))
        power = np.zeros((len(picks), window // 2 + 1))
        spreads: list[Floats] = []
        self._samples = 0
        for values in self._sampled(signal.blocks(picks), window, every):
            is_whole = np.isfinite(values).all(axis=-1)
            values[~is_whole] = 0
            values = (values - values[..., :1]) * scale[:, None]
            values -= values.mean(axis=-1, keepdims=True)
            spreads += list(np.where(is_whole, values.std(axis=-1), np.nan))
            power += (np.abs(np.fft.rfft(values * taper)) ** 2).sum(axis=0)
        samples = self._samples
        each = np.array(spreads or [np.zeros(len(picks))])
        self.fingerprint = xxhash.xxh128_digest(each.astype(np.float32).tobytes())
        # A second that lacks samples says nothing of the spread; a channel of such is flat.
        each[:, np.isnan(each).all(axis=0)] = 0
        self.spread: Floats = (np.nanmedian if self._not_numbers.any() else np.median)(each, axis=0)
        self.missing: Floats = self._not_numbers / max(samples, 1)
        self.power: Floats = 2 * power / (max(len(spreads), 1) * window * (taper**2).sum())
        # A coarsely quantised channel also rests on its extremes, without being clipped.
        is_fine = self._extremes.sum(axis=0) > (100 if signal.header.dtype.startswith("int") else 0)
        self.clipped = is_fine & (
            self._at_extremes.max(axis=0) >= max(10, CLIPPED_FRACTION * samples)
        )

    def _sampled(self, blocks: Iterable[Block], window: int, every: int) -> Iterator[Floats]:
        """Every so many whole seconds. Small ones come stacked, which saves most of their cost."""
        stack: list[Block] = []
        for index, second in enumerate(in_windows(map(self._count, blocks), window)):
            self._samples += second.shape[1]
            stack += [second] if index % every == 0 and second.shape[1] == window else []
            if len(stack) * second.size >= _STACKED:
                yield np.array(stack, np.float64)
                stack = []
        if stack:
            yield np.array(stack, np.float64)

    def _count(self, block: Block) -> Block:
        """Count the samples that sit on each channel's highest and lowest value so far."""
        if block.dtype.kind == "f" and not (is_number := np.isfinite(block)).all():
            self._not_numbers += block.shape[1] - np.count_nonzero(is_number, axis=1)
        for side, (reduce, sign) in enumerate(((np.fmax.reduce, 1), (np.fmin.reduce, -1))):
            own: Any = reduce(block, axis=1)
            extreme, count = (
                own.astype(np.float64) * sign,
                np.count_nonzero(block == own[:, None], axis=1),
            )
            self._at_extremes[side, extreme > self._extremes[side]] = 0
            self._extremes[side] = np.fmax(self._extremes[side], extreme)
            self._at_extremes[side] += count * (extreme == self._extremes[side])
        return block


def _outliers(spread: Floats) -> NDArray[np.bool_]:
    if len(spread) < 4:
        return np.zeros(len(spread), bool)
    excess = np.log(spread / np.median(spread))
    deviation = 1.4826 * np.median(np.abs(excess))
    return np.asarray(excess > max(np.log(NOISY_RATIO), NOISY_Z * deviation))


def _mains_peak(power: Floats, frequencies: list[int]) -> float | None:
    """Decibels above the spectrum 3 to 6 Hz to either side."""
    peaks = [
        float(power[f] - np.median(np.r_[power[f - 6 : f - 2], power[f + 3 : f + 7]]))
        for f in frequencies
        if 6 <= f < len(power) - 6
    ]
    return max(peaks, default=None)
