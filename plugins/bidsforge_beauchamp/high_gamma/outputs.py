"""The tables and plots of one recording."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

import bidsforge as bf
from bidsforge_beauchamp.high_gamma.power import Floats, Response, Spectrogram

_TIME = {"time": {"Description": "Time from the onset that trials are aligned to.", "Units": "s"}}
_GAMMA = {
    **_TIME,
    "mean": {"Description": "The band's change from baseline, over kept trials.", "Units": "%"},
    "sem": {"Description": "The standard error of that mean.", "Units": "%"},
}
_SUMMARY = {
    "name": {"Description": "The channel."},
    "trials": {"Description": "The trials that were analysed."},
    "rejected": {"Description": "Those with an artefact or without signal in this channel."},
    "rejected_trials": {"Description": "Their numbers, as in the trials table."},
    "peak": {"Description": "The highest mean change from the onset on.", "Units": "%"},
    "peak_time": {"Description": "When it is reached.", "Units": "s"},
}
_TRIALS = {
    "trial": {"Description": "The event's place among the selected ones, from 1."},
    "trial_type": {"Description": "As in events.tsv."},
    "aligned_to": {"Description": "The column of events.tsv that gave the onset."},
    "onset": {"Description": "Time zero of the epoch.", "Units": "s"},
    "rejected_channels": {"Description": "How many channels rejected it."},
}
_MOST_LINES = 20


@dataclass(frozen=True)
class Trial:
    number: int
    condition: str | None
    column: str
    onset: float


@dataclass
class Outputs:
    """Of a finished channel, only its mean and its row of the summary are held."""

    run: bf.Run
    trials: Sequence[Trial]
    spectrogram: Spectrogram
    options: bf.Json
    labels: Mapping[str, str]
    _summary: list[dict[str, bf.Cell]] = field(default_factory=list)
    _means: dict[str, Floats] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._losses = np.zeros(len(self.trials), int)

    def of_channel(self, name: str, response: Response | None) -> Iterator[bf.Recording]:
        self._count(name, response)
        if response is None:
            return
        curves, label = self._curves(response), self.labels[name]
        about = {"Description": "The mean of this trial_type alone.", "Units": "%"}
        sidecar = {"Channel": name, **dict.fromkeys(curves, about), **_GAMMA}
        yield bf.Recording(self._table(curves), self.run.output(label, "gamma"), sidecar)
        spectrum = dict(
            zip(map("{:g}Hz".format, self.spectrogram.frequencies), response.spectrum, strict=True)
        )
        about = {"Description": "Change from baseline, over kept trials.", "Units": "%"}
        sidecar = {"Channel": name, **_TIME, **dict.fromkeys(spectrum, about)}
        yield bf.Recording(self._table(spectrum), self.run.output(label, "tfr"), sidecar)
        figure = bf.Figure(name, partial(self._draw, name, response, curves), size=(10, 3.6))
        yield bf.Recording(bf.PngFile(figure), self.run.output(label, "tfr"))

    def of_recording(self) -> Iterator[bf.Recording]:
        output = self.run.output
        summary = bf.TsvFile(list(_SUMMARY), self._summary)
        yield bf.Recording(summary, output("gamma", "rejection"), _SUMMARY)
        rows = [
            dict(zip(_TRIALS, (t.number, t.condition, t.column, t.onset, int(lost)), strict=True))
            for t, lost in zip(self.trials, self._losses, strict=True)
        ]
        yield bf.Recording(bf.TsvFile(list(_TRIALS), rows), output("gamma", "trials"), _TRIALS)
        if not self._means:
            return
        height = min(2.2 + 0.11 * len(self._means), 20)
        figure = bf.Figure("High gamma", self._draw_overview, size=(7, height))
        yield bf.Recording(bf.PngFile(figure), output("gamma", "overview"))
        yield self._average()

    def _average(self) -> bf.Recording:
        """The means as a recording too, which any BIDS tool can read."""
        times = self.spectrogram.times
        signal = bf.ArraySignal(
            np.array(list(self._means.values()), np.float32),
            [bf.Channel(name, "OTHER", "%") for name in self._means],
            1 / self.options["time_step"],
            bf.Events([bf.Event(-times[0], 0.0, "onset")] if times[0] <= 0 <= times[-1] else []),
        )
        is_average = self.options["common_average"]
        sidecar = {
            "Description": f"Mean change of {self._band} power, from {times[0]:g} s on.",
            "Sources": [f"bids:raw:{self.run.name}"],
            "iEEGReference": "common average" if is_average else self._stated("iEEGReference"),
            "PowerLineFrequency": self._stated("PowerLineFrequency"),
            "RecordingType": "epoched",
            "EpochLength": len(times) * self.options["time_step"],
        }
        contacts = (row["name"] or "" for row in self.run.channels)
        electrodes = bf.Electrodes(dict.fromkeys(contacts), description="See the raw dataset.")
        return bf.Recording(signal, self.run.output("gamma", "ieeg"), sidecar, {}, electrodes)

    def _stated(self, key: str) -> object:
        return self.run.sidecar.get(key, "n/a")

    @property
    def _band(self) -> str:
        return "{:g}–{:g} Hz".format(*self.options["band"])

    def _count(self, name: str, response: Response | None) -> None:
        kept = response.kept if response else np.zeros(len(self.trials), bool)
        self._losses += ~kept
        lost = [str(trial.number) for trial in compress(self.trials, ~kept)]
        row: dict[str, bf.Cell] = {"name": name, "trials": len(kept), "rejected": len(lost)}
        row["rejected_trials"] = ",".join(lost)
        if response:
            times = self.spectrogram.times
            self._means[name] = mean = response.gamma[kept].mean(axis=0)
            peak = np.argmax(np.where(times >= min(0, times[-1]), mean, -np.inf))
            row |= {"peak": round(float(mean[peak]), 2), "peak_time": float(times[peak])}
        self._summary.append(row)

    def _curves(self, response: Response) -> dict[str, Floats]:
        gamma = response.gamma[response.kept]
        unknown = np.full(gamma.shape[1], np.nan)
        sem = gamma.std(axis=0, ddof=1) / np.sqrt(len(gamma)) if len(gamma) > 1 else unknown
        curves = {"mean": gamma.mean(axis=0), "sem": sem}
        for condition in sorted({trial.condition for trial in self.trials if trial.condition}):
            own = response.kept & [trial.condition == condition for trial in self.trials]
            curves[f"mean_{condition}"] = response.gamma[own].mean(axis=0) if own.any() else unknown
        return curves

    def _table(self, columns: Mapping[str, Floats]) -> bf.TsvFile:
        names = ["time", *columns]
        values = np.column_stack([self.spectrogram.times, np.round(list(columns.values()), 2).T])
        return bf.TsvFile(names, [dict(zip(names, row, strict=True)) for row in values.tolist()])

    def _draw(
        self, name: str, response: Response, curves: Mapping[str, Floats], canvas: Any
    ) -> None:
        times, frequencies = self.spectrogram.times, self.spectrogram.frequencies
        left, right = canvas.subplots(1, 2)
        kept = f"{response.kept.sum()} of {len(response.kept)} trials kept"
        canvas.suptitle(f"{self.run.name.stem}: {name}, {kept}")
        self._heat(left, frequencies, response.spectrum)
        left.set_ylabel("Frequency (Hz)")
        for edge in self.options["band"]:
            left.axhline(edge, color="black", linewidth=0.5, linestyle=":")
        conditions = list(curves)[2:]
        for index, column in enumerate(conditions if 1 < len(conditions) <= _MOST_LINES else ()):
            style = {"linewidth": 0.7, "linestyle": "-" if index < 10 else "--"}
            right.plot(times, curves[column], label=column.removeprefix("mean_"), **style)
        mean, sem = curves["mean"], curves["sem"]
        right.fill_between(times, mean - sem, mean + sem, color="black", alpha=0.2, linewidth=0)
        right.plot(times, mean, color="black", label="all ± SEM")
        right.axvline(0, color="black", linewidth=0.5)
        right.set(xlabel="Time from onset (s)", ylabel=f"{self._band} change (%)", xmargin=0)
        right.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=6, frameon=False)

    def _draw_overview(self, canvas: Any) -> None:
        axes, places = canvas.subplots(), np.arange(len(self._means))
        self._heat(axes, places, np.array(list(self._means.values())))
        axes.set_yticks(places, list(self._means), fontsize=6)
        axes.invert_yaxis()
        axes.set_title(f"{self.run.name.stem}: {self._band}")

    def _heat(self, axes: Any, rows: Any, percent: Floats) -> None:
        times, limit = self.spectrogram.times, max(np.abs(percent).max(), 50)
        across, down = (np.diff(axis[:2]).sum() / 2 or 0.5 for axis in (times, rows))
        extent = (times[0] - across, times[-1] + across, rows[0] - down, rows[-1] + down)
        image = axes.imshow(
            percent,
            "RdBu_r",
            vmin=-limit,
            vmax=limit,
            extent=extent,
            origin="lower",
            aspect="auto",
            interpolation="nearest",
        )
        axes.axvline(0, color="black", linewidth=0.5)
        axes.set_xlabel("Time from onset (s)")
        axes.figure.colorbar(image, ax=axes, label="Change from baseline (%)")
