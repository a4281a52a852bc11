"""Whether the brain answers to the events: a check of timing that needs no log and no source."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from bidsforge.checks.context import number, opened, table_or_none
from bidsforge.checks.signal_quality import neural_channels
from bidsforge.engine.dataset import DataFile, Dataset
from bidsforge.events.alignment.edges import Floats
from bidsforge.events.alignment.epochs import binned, smoothed, spread_evenly
from bidsforge.hookspecs import hookimpl
from bidsforge.modalities.ephys.aligned_events import ALIGNMENT_KEY
from bidsforge.modalities.ephys.channel_facts import volts_per
from bidsforge.modalities.ephys.header import Header
from bidsforge.modalities.ephys.recorded_events import BAD_SPAN
from bidsforge.modalities.ephys.signal import Block
from bidsforge.model import Cell
from bidsforge.tables.table import Table

#: The epoch, in seconds from the onset. Its power is taken from the onset on.
START, STOP = -0.2, 0.6
FEWEST_EVENTS, MAX_EPOCHS, MAX_CHANNELS, DRAWS = 10, 200, 32, 40
# A long recording is sampled in so many stretches of so many seconds.
_STRETCHES, _STRETCH = 20, 30.0
_SLOWEST, _CLIP, _SHOWN = 1.0, 4.0, 6
_NOT_BRAIN = re.compile(
    r"trig|stim|status|marker|event|sync|ttl|photo|diode|audio|sound|^(sti|pd|dc|di|mic|erg)\W?\d*$",
    re.IGNORECASE,
)
_NOT_STIMULUS = re.compile(r"new segment|comment|sync|resp|rt$|button|key", re.IGNORECASE)


@dataclass(frozen=True)
class Evoked:
    """``averages`` has the channels that answer most, in ``unit``, with a column for each lag.

    Chance keeps an average within ``chance`` of zero 19 times in 20.
    """

    z: float
    epochs: int
    lags: Floats
    averages: Floats
    chance: float
    unit: str


@hookimpl
def bidsforge_metrics(dataset: Dataset, subject: str) -> dict[str, Cell]:
    """The worst value among a person's recordings that have enough events."""
    files = dataset.recordings(subject=subject)
    files = [file for file in files if len(_onsets(dataset, file)) >= FEWEST_EVENTS]
    results = [evoked(dataset, file) for file in files]
    found = [result.z for result in results if result and result.epochs >= FEWEST_EVENTS]
    return {"evoked_z": min(found) if len(found) == len(files) else None} if files else {}


def evoked(dataset: Dataset, file: DataFile) -> Evoked | None:
    """None for a recording that cannot be read whole, or lacks events or neural channels."""
    return dataset.once(("evoked", file.relative), lambda: _measure(dataset, file))


def _onsets(dataset: Dataset, file: DataFile) -> Floats:
    table = table_or_none(dataset, dataset.beside(file, "events"))
    return (
        dataset.once(("onsets", file.relative), lambda: _stimuli(table)) if table else np.empty(0)
    )


def _stimuli(events: Table) -> Floats:
    """The onsets that are called stimuli; else those not called something else; else all."""
    named, likely, every = [], [], []
    for row in events.rows:
        onset, label = number(row.get("onset")), row.get("trial_type") or row.get("value") or ""
        if onset is not None and row.get("event_type") == "stimulus":
            named.append(onset)
        if onset is not None and not BAD_SPAN.match(label):
            every.append(onset)
            likely += [] if _NOT_STIMULUS.match(label) else [onset]
    groups = (np.unique(group) for group in (named, likely))
    return next((group for group in groups if len(group) >= FEWEST_EVENTS), np.unique(every))


def _measure(dataset: Dataset, file: DataFile) -> Evoked | None:
    header = opened(dataset, file).header
    if header is None or header.shortfall or not (picks := _picks(dataset, file, header)):
        return None
    # A mean over one period cancels the mains, which can keep time with a screen's frames.
    mains = number(dataset.sidecar(file).get("PowerLineFrequency")) or 50
    size = max(1, round(header.rate(picks[0]) / min(max(mains, 50), 60)))
    rate = header.rate(picks[0]) / size
    offsets = np.arange(round(START * rate), round(STOP * rate) + 1)
    onsets = _onsets(dataset, file)
    onsets = onsets[(onsets > -START) & (onsets < header.duration - STOP - 2 / rate)]
    events = np.unique((onsets * rate).astype(np.intp))
    events = events[events + offsets[0] >= 0]
    if not events.size or offsets[0] == 0:
        return None
    places = _places(events, round(_STRETCH * rate))
    kept = np.zeros(places[-1] + offsets[-1] + 1, bool)
    for offset in offsets:
        kept[places + offset] = True
    values = _read(binned(dataset.signal(file).blocks(picks), size), kept)
    position = np.cumsum(kept) - 1
    events = spread_evenly(position[np.intersect1d(events, places)], MAX_EPOCHS)
    channels = [header.channels[pick] for pick in picks]
    scales = np.array([c.scale * (volts_per(c.unit) or 1e-6) * 1e6 for c in channels])
    unit = "µV" if volts_per(channels[0].unit) else channels[0].unit or ""
    return _against_chance(values, events, position[places], offsets, rate, scales, unit)


def _picks(dataset: Dataset, file: DataFile, header: Header) -> list[int]:
    """Good channels of the commonest neural type, without any that may carry the markers."""
    events = dataset.beside(file, "events")
    record = dataset.sidecar(events).get(ALIGNMENT_KEY) if events else None
    unwanted = [record.get(k) for k in ("Channel", "Reference")] if isinstance(record, dict) else []
    table = table_or_none(dataset, dataset.beside(file, "channels"))
    listed = {row.get("name"): row for row in table.rows} if table else {}
    unwanted += [name for name, row in listed.items() if row.get("status") == "bad"]
    kinds = {
        index: (kind, header.rate(index))
        for index, kind in neural_channels(dataset, file, header, listed).items()
        if (name := header.channels[index].name) not in unwanted and not _NOT_BRAIN.search(name)
    }
    main = [kind for kind, _ in Counter(kinds.values()).most_common(1)]
    picks = np.array([index for index, kind in kinds.items() if kind in main], np.intp)
    return [int(pick) for pick in spread_evenly(picks, MAX_CHANNELS)]


def _places(events: NDArray[np.intp], length: int) -> NDArray[np.intp]:
    """Where onsets may lie: a few stretches that hold events, between the first and the last."""
    starts = events[0] + np.unique((events - events[0]) // length) * length
    stretches = (np.arange(s, s + length) for s in spread_evenly(starts, _STRETCHES))
    places = np.concatenate(list(stretches))
    return np.asarray(places[places <= events[-1]])


def _read(blocks: Iterable[Block], kept: NDArray[np.bool_]) -> Floats:
    parts, position = [], 0
    for block in blocks:
        parts.append(block[:, np.flatnonzero(kept[position : position + block.shape[1]])])
        if (position := position + block.shape[1]) >= len(kept):
            break
    return np.asarray(np.nan_to_num(np.concatenate(parts, axis=1), posinf=0, neginf=0))


def _against_chance(
    values: Floats,
    events: NDArray[np.intp],
    places: NDArray[np.intp],
    offsets: NDArray[np.intp],
    rate: float,
    scales: Floats,
    unit: str,
) -> Evoked | None:
    """Each random onset is drawn on its own: shifted together, regular ones would stay in step."""
    values = values - values[:, :1]
    values -= smoothed(values, round(_SLOWEST * rate) | 1)
    spread = 1.48 * np.median(np.abs(values[:, :: values.shape[1] // 500 + 1]), axis=1)
    # A line that is still between its pulses has no spread, to within rounding.
    is_live = spread > 1e-6 * np.abs(values).max(axis=1)
    if not is_live.any():
        return None
    scaled = (values[is_live] / spread[is_live, None]).clip(-_CLIP, _CLIP)
    by_time = np.ascontiguousarray((scaled - scaled.mean(axis=1, keepdims=True)).T, np.float32)
    width = by_time.shape[1]
    epochs = sliding_window_view(by_time.ravel(), len(offsets) * width)[::width]
    drawn = np.random.default_rng(0).choice(places, (DRAWS, len(events)))
    total = np.zeros((DRAWS + 1, epochs.shape[1]), np.float32)
    for starts in np.vstack([events, drawn]).T + offsets[0]:
        total += epochs[starts]
    averages = total.reshape(DRAWS + 1, -1, width) / len(events)
    after = averages[:, -offsets[0] :]
    powers = np.einsum("dtc,dtc->dc", after, after).astype(np.float64) / after.shape[1]
    # A power is skewed and its logarithm is not, so that chance rarely passes 3.
    logarithms = np.log(powers.mean(axis=1) + 1e-30)
    own, others = logarithms[0], logarithms[1:]
    if not np.std(others) > 0:
        return None
    shown = np.argsort(-powers[0])[:_SHOWN]
    sizes = (spread * scales)[is_live][shown]
    return Evoked(
        float((own - np.mean(others)) / np.std(others, ddof=1)),
        len(events),
        offsets / rate,
        averages[0].T[shown] * sizes[:, None],
        1.96 * float(np.sqrt(np.mean(powers[1:, shown] * sizes**2))),
        unit,
    )
