"""Onsets that the ``sample`` column or the recording's own markers settle.

One source against another settles nothing. It takes a second witness: markers that agree with
``sample``, a ratio that is one of units, or an onset that cannot lie where it says.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from bidsforge.checks.context import clock_of, number, table_or_none
from bidsforge.checks.plausibility.markers import MAX_DELAY, Markers
from bidsforge.engine.dataset import DataFile, Dataset
from bidsforge.findings import plural
from bidsforge.mending.editing import with_column
from bidsforge.mending.mend import Mend, Proposal, question
from bidsforge.mending.sidecars import users_of
from bidsforge.model import Event
from bidsforge.tables.bids_text import format_cell
from bidsforge.tables.table import Table

ONSET_RULES = (
    "integrity.event-sample",
    "integrity.event-outside",
    "plausibility.onset-unit",
    "plausibility.markers",
)
#: Fewer events than this fit markers by chance.
_FEWEST = 3
Times = NDArray[np.float64]


def mend_onsets(dataset: Dataset, file: DataFile) -> Iterator[Proposal]:
    place = dataset.beside(file, "events")
    table = table_or_none(dataset, place)
    clock = clock_of(dataset, file)
    if not (place and table and clock.rate) or users_of(dataset, place) != [file]:
        return
    events = _Timing(
        table, clock.rate, clock.duration or np.inf, Markers(dataset, file, table).recorded
    )
    witness, times = "sample", events.by_sample()
    if times is None:
        witness, times = "the recording's markers", events.by_markers()
    if times is None:
        message = "Neither sample nor the recording's markers settle what the onsets should be."
        yield question(place, message, "Take them from the experiment's log.", "onset")
        return
    wrong = np.flatnonzero(np.abs(times - events.onsets) > 1e-9).tolist()
    cells = {table.lines[n]: format_cell(float(times[n])) for n in wrong}
    if cells:
        message = f"{plural(len(cells), 'onset')} set to the seconds that {witness} gave."
        change = partial(with_column, column="onset", cells=cells)
        yield Mend(place.relative, message, change, ONSET_RULES)


@dataclass(frozen=True)
class _Timing:
    """Each answer has a time for every row, and NaN where the row has no onset."""

    table: Table
    rate: float
    duration: float
    markers: Sequence[Event]

    def _column(self, name: str) -> Times:
        return np.array([number(row.get(name)) for row in self.table.rows], np.float64)

    @cached_property
    def onsets(self) -> Times:
        return self._column("onset")

    @property
    def _slack(self) -> float:
        return 1.5 / self.rate + 5e-4

    @property
    def _units(self) -> tuple[float, ...]:
        """Milliseconds, microseconds, samples, and seconds that were taken for either."""
        return 1e3, 1e6, self.rate, 1e-3, 1 / self.rate

    def _are_inside(self, times: Times) -> NDArray[np.bool_]:
        return (times >= -self._slack) & (times <= self.duration + self._slack)

    def _nearest_markers(self, times: Times) -> Times:
        """NaN where none is near."""
        marked = np.array([-np.inf, *sorted(event.onset or 0 for event in self.markers), np.inf])
        after = np.searchsorted(marked, np.nan_to_num(times))
        is_earlier = times - marked[after - 1] < marked[after] - times
        nearest = marked[after - is_earlier]
        return np.where(np.abs(nearest - times) <= self._slack, nearest, np.nan)

    def _are_marked(self, times: Times) -> NDArray[np.bool_]:
        return ~np.isnan(self._nearest_markers(times))

    def by_sample(self) -> Times | None:
        onsets, stated = self.onsets, self._column("sample") / self.rate
        timed = ~np.isnan(onsets)
        both = timed & ~np.isnan(stated)
        off = both & (np.abs(onsets - stated) > self._slack)
        if not off.any() or not self._are_inside(stated[off]).all():
            return None
        # Writers clip sample to the recording, or put 0 where they have none.
        is_clipped = (stated <= self._slack) | (stated >= self.duration - self._slack)
        # Equal columns that fit the recording as seconds may both be seconds.
        is_a_copy = (np.abs(onsets - stated * self.rate)[both] <= 1).all()
        may_be_seconds = is_a_copy and self._are_inside(onsets[timed]).all()
        if is_clipped[off].all() or (may_be_seconds and not self._fit(stated[both])):
            return None
        for unit in self._units:
            scaled = onsets / unit
            if (np.abs(scaled - stated)[both] <= self._slack).all() and not self._fit(
                onsets[timed]
            ):
                # Some count samples from 1, and then the onsets are the finer.
                is_same = np.abs(scaled - stated) < 0.5 / self.rate
                return np.where(is_same, stated, scaled)
        shift = (onsets - stated)[off]
        is_a_delay = np.abs(shift).max() <= MAX_DELAY
        is_witnessed = self._are_marked(stated[off]).all() and not self._fit(onsets[timed])
        is_excusable = self._are_inside(onsets) | is_clipped
        is_a_slip = off.sum() < both.sum() / 2 and not is_excusable[off].any()
        # Rows without a sample would be left on another clock.
        is_whole = (both == timed).all() or off.sum() < both.sum() / 2
        if is_whole and not is_a_delay and (is_witnessed or is_a_slip):
            return np.where(off, stated, onsets)
        return None

    def _fit(self, times: Times) -> bool:
        """Whether each has a marker, and no two share one unless they are equal."""
        nearest = self._nearest_markers(times)
        return not np.isnan(nearest).any() and len(set(nearest)) == len(set(times))

    def by_markers(self) -> Times | None:
        """One factor, and no other, must put every row on a marker of its kind."""
        onsets, samples = self.onsets, self._column("sample") / self.rate
        timed = ~np.isnan(onsets)
        if len(set(onsets[timed])) < _FEWEST or self._fit(onsets[timed]):
            return None
        answers = []
        for factor in (*self._units, *self._stretches(onsets[timed])):
            times = self._nearest_markers(onsets / factor)
            is_disputed = (np.abs(times - samples) > self._slack).any()
            is_drift = abs(factor - 1) * (onsets[timed].max() / factor) <= MAX_DELAY
            if self._fit(onsets[timed] / factor) and not (is_disputed or is_drift):
                answers += [times] if self._kinds_agree(times) else []
        is_one = answers and all(np.array_equal(a, answers[0], equal_nan=True) for a in answers)
        return answers[0] if is_one else None

    def _stretches(self, onsets: Times) -> Iterator[float]:
        """The factors of a wrong sampling rate, if the rows are all markers or all of one kind."""
        kinds = defaultdict(set)
        for event in self.markers:
            for kind in (None, event.trial_type, (event.trial_type or "").partition("/")[:1]):
                kinds[kind].add(event.onset or 0)
        for times in kinds.values():
            if len(times) == len(set(onsets)) and max(times) > 0 < onsets.max():
                yield float(onsets.max() / max(times))

    def _kinds_agree(self, times: Times) -> bool:
        """Rows with one recorded code must all lie on markers of one kind."""
        at = defaultdict(set)
        for event in self.markers:
            at[event.onset or 0].add((event.trial_type, event.value))
        kinds = defaultdict(list)
        for row, time in zip(self.table.rows, times, strict=True):
            if row.get("value") and not np.isnan(time):
                kinds[row["value"]].append(at[time])
        return all(set.intersection(*found) for found in kinds.values())
