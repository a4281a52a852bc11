"""What happened in the simulated study, whatever form it is then written in.

The first group has a change of seat, and EKG and GSR swapped at lion. The second has two
participants and a confederate, and no EEG at lion during Minecraft. Each signal has an impulse at
one instant of each task, and tiger's EEG and fNIRS drop out briefly during finger tapping.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidsforge import testing
from bidsforge_tomcat import facts

Array = NDArray[Any]

RATES = {"eeg": 500.02, "fnirs": 10.1725, "gaze": 120.0}
IMPULSE = 1000.0
STAND_IN, CONFEDERATE = 99901, 99905
_PAUSE = 1.0


@dataclass(frozen=True)
class Group:
    """``people`` are those who began at lion, tiger and leopard."""

    number: int
    people: Sequence[int]
    tasks: Sequence[str]
    seconds: float
    seed: int

    @property
    def _local_start(self) -> datetime:
        if self.number == 0:
            return datetime(2022, 9, 30, 10)
        return datetime(2023, 5, 1, 13) + timedelta(days=self.number - 1)

    @property
    def id(self) -> str:
        return self._local_start.strftime("exp_%Y_%m_%d_%H")

    @property
    def is_early(self) -> bool:
        return self.number == 0

    def window(self, task: str) -> tuple[float, float]:
        began = (self._local_start + timedelta(hours=7, minutes=20)).replace(tzinfo=UTC).timestamp()
        start = began + 0.2463894 + self.tasks.index(task) * (self.seconds + _PAUSE)
        return start, start + self.seconds

    def impulse(self, task: str) -> float:
        return self.window(task)[0] + 0.7031 * self.seconds

    def dropout(self) -> tuple[float, float]:
        start = self.window("finger_tapping")[0] + 0.2 * self.seconds
        return start, start + 0.35

    def person(self, station: str, task: str) -> int:
        if self.number == 0 and station == "lion" and task in ("saturn_a", "saturn_b"):
            return STAND_IN
        return self.people[facts.STATIONS.index(station)]

    def is_valid(self, station: str, task: str, modality: str) -> bool:
        """Of the confederates, only the stand-in wears anything, and only the fNIRS cap."""
        person = self.person(station, task)
        return person < STAND_IN or (person == STAND_IN and modality == "fnirs")

    def blocks(self) -> list[tuple[float, float]]:
        """When each file was recorded: later groups stop between the baseline and Minecraft."""
        missions = [task for task in self.tasks if task in facts.MISSIONS.values()]
        baseline = [task for task in self.tasks if task not in missions]
        parts = [self.tasks] if self.is_early else filter(None, (baseline, missions))
        return [(self.window(p[0])[0] - 0.3, self.window(p[-1])[1] + 0.3) for p in parts]

    def columns(self, modality: str) -> list[str]:
        if modality == "eeg" and not self.is_early:
            return [*facts.CORE_EEG, *facts.AUX]
        return facts.COLUMNS[modality]

    def stream(self, station: str, modality: str, block: int) -> tuple[Array, Array]:
        """Unix times, and float32 rows by ``columns``."""
        place = facts.STATIONS.index(station), facts.MODALITIES.index(modality)
        rng = np.random.default_rng([self.seed, self.number, *place, block])
        (start, stop), rate = self.blocks()[block], RATES[modality]
        times = start + (np.arange((stop - start) * rate) + rng.random()) / rate
        values = _VALUES[modality](rng, times - start, len(self.columns(modality)))
        for instant in filter(lambda t: start < t < stop, map(self.impulse, self.tasks)):
            # Wide enough to survive the release's resampling to 200 Hz.
            distance = np.abs(times - instant) / max(1 / rate, 0.006)
            values += IMPULSE * np.maximum(0, 1 - distance)[:, None]
        kept = np.full(len(times), (self.number, station, modality, block) != (1, "lion", "eeg", 1))
        if station == "tiger" and modality != "gaze" and "finger_tapping" in self.tasks:
            kept &= (times < self.dropout()[0]) | (times > self.dropout()[1])
        return times[kept], values[kept].astype(np.float32)

    def whole_stream(self, station: str, modality: str) -> tuple[Array, Array]:
        return _joined(self, station, modality)

    def filtered(self, station: str, kind: str, ticks: Array) -> Mapping[str, Array]:
        """Interpolated across gaps and held past the ends, as in the release; but not filtered."""
        modality = facts.FLAGS[kind]
        times, values = self.whole_stream(station, modality)
        stored = dict(zip(self.columns(modality), values.T, strict=True))
        names = {"eeg": facts.CORE_EEG, "fnirs": facts.HAEMOGLOBIN}.get(kind, [kind])
        sources = {name: stored[name if name in stored else f"aux_{name}"] for name in names}
        columns = {n: np.interp(ticks, times, v).astype(np.float32) for n, v in sources.items()}
        return columns | ({"heart_rate": np.full(len(ticks), 75.0)} if kind == "ekg" else {})

    def ticks(self, rate: float) -> Array:
        start, stop = self.blocks()[0][0] - 0.5, self.blocks()[-1][1] + 0.5
        return start + np.arange(np.ceil((stop - start) * rate) + 1) / rate


@lru_cache(maxsize=6)
def _joined(group: Group, station: str, modality: str) -> tuple[Array, Array]:
    parts = [group.stream(station, modality, block) for block in range(len(group.blocks()))]
    return np.concatenate([p[0] for p in parts]), np.concatenate([p[1] for p in parts])


def _eeg(rng: np.random.Generator, seconds: Array, width: int) -> Array:
    values = testing.background(rng, width, len(seconds), RATES["eeg"]).T
    values += 2 * np.sin(2 * np.pi * 60 * seconds)[:, None]
    values[:, -2] = 5000 + 40 * np.sin(seconds) + values[:, -2] / 15
    values[:, -1] = 400 * np.exp(-(((seconds % 0.8 - 0.4) / 0.012) ** 2)) + values[:, -1] / 3
    return values


def _fnirs(rng: np.random.Generator, seconds: Array, width: int) -> Array:
    waves: Array = np.sin(0.6 * seconds[:, None] + rng.uniform(0, 6, width))
    waves += 0.1 * rng.standard_normal(waves.shape)
    waves[:, : len(facts.INTENSITY)] = 0.3 + 0.01 * waves[:, : len(facts.INTENSITY)]
    return waves


def _gaze(rng: np.random.Generator, seconds: Array, width: int) -> Array:
    return rng.uniform(0.2, 0.8, (len(seconds), width))


_VALUES = {"eeg": _eeg, "fnirs": _fnirs, "gaze": _gaze}


@dataclass(frozen=True)
class Study:
    groups: Sequence[Group]

    @classmethod
    def of(
        cls, subjects: int = 3, seed: int = 0, seconds: float = 3.0, tasks: Sequence[str] = ()
    ) -> Study:
        """``subjects`` participants, in groups that confederates fill."""
        ordered = [task for task in facts.TASKS if not tasks or task in tasks]
        groups, waiting = list[Group](), list(range(12, 12 + subjects))
        while waiting:
            size = 2 if len(groups) == 1 else 3
            people, waiting = waiting[:size], waiting[size:]
            people += [CONFEDERATE, CONFEDERATE + 1][: 3 - len(people)]
            groups.append(Group(len(groups), tuple(people), tuple(ordered), seconds, seed))
        return cls(groups)

    def participants(self) -> Iterator[int]:
        return (person for group in self.groups for person in group.people if person < STAND_IN)
