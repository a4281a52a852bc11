"""The pulses' channel around the onsets that were placed, where a wrong edge shows at a glance."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from bidsforge.checks.context import number, opened
from bidsforge.engine.dataset import DataFile, Dataset
from bidsforge.events.alignment.edges import Floats
from bidsforge.events.alignment.epochs import spread_evenly
from bidsforge.events.alignment.onset import Trace
from bidsforge.modalities.ephys.aligned_events import SOURCE
from bidsforge.modalities.ephys.pulse_channel import trace_of
from bidsforge.model import Figure
from bidsforge.tables.table import Table

_TRACES, _FURTHEST, _CLOSE = 30, 3.0, 0.12
_COLOURS = {"pulse": "C0", "fitted": "C1"}


def overlay(dataset: Dataset, recording: DataFile, events: Table, record: Any) -> Figure | None:
    """From the onsets as ``events.tsv`` has them, so a delay or a later edit shows too."""
    header, name, reference = (
        opened(dataset, recording).header,
        record.get("Channel"),
        record.get("Reference"),
    )
    if header is None or header.shortfall or name not in header.names:
        return None
    rows = [(number(row.get("onset")), row.get(SOURCE)) for row in events.rows]
    onsets = {
        source: np.unique([t for t, its in rows if its == source and t is not None])
        for source in _COLOURS
    }
    if len(onsets["pulse"]) < 2:
        return None
    trace = trace_of(
        dataset.signal(recording), name, reference if reference in header.names else None
    )
    unit = header.channels[header.index(name)].unit
    title = f"Channel {name} around the onsets: it should leave its rest at the red line"
    return Figure(title, partial(_draw, trace, onsets, unit), recording.relative, (6.0, 2.1))


def _draw(trace: Trace, onsets: dict[str, Floats], unit: str | None, figure: Any) -> None:
    share = _TRACES / sum(map(len, onsets.values()))
    chosen = [
        (s, t) for s, own in onsets.items() for t in spread_evenly(own, int(share * len(own)) + 1)
    ]
    reach = float(np.clip(np.median(np.diff(onsets["pulse"])), 2 * _CLOSE, _FURTHEST))
    before_task = max(0.0, min(time for _, time in chosen) - 2 * reach)
    epochs = trace.around(np.array([before_task, *(time for _, time in chosen)]), reach)
    rest, values = float(np.median(epochs.values[0])), epochs.values[1:]
    levels = np.median(values[:, np.abs(epochs.lags + 0.025) <= 0.025 + 1 / epochs.rate], axis=1)
    # A baseline that wanders further than the pulses go would hide them.
    wanders = np.subtract(*np.quantile(levels, [0.9, 0.1])) > np.median(np.ptp(values, axis=1))
    values = values - levels[:, None] * wanders
    wide, close = figure.subplots(1, 2, sharey=True, width_ratios=(5, 2))
    for axes, limit in ((wide, reach), (close, _CLOSE)):
        seen = np.abs(epochs.lags) <= limit
        for (source, _), own in zip(chosen, values[:, seen], strict=True):
            axes.plot(
                1000 * epochs.lags[seen], own, color=_COLOURS[source], alpha=0.25, linewidth=0.6
            )
        if not wanders:
            axes.axhline(rest, color="0.1", linestyle="--", linewidth=0.8)
        axes.axvline(0, color="red", linewidth=0.8)
        axes.set(xlabel="From the onset (ms)", xlim=(-1000 * limit, 1000 * limit))
        axes.spines[["top", "right"]].set_visible(False)
    wide.set_ylabel(unit or "")
    if not wanders:
        wide.set_title("dashed: the level before the task", fontsize=8, pad=2)
    if len(onsets["fitted"]):
        close.set_title("orange: no pulse found", color=_COLOURS["fitted"], fontsize=8, pad=2)
