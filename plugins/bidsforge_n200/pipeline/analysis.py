"""One recording's job: its ERPs, and the N200 and non-decision time of each condition."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

import bidsforge as bf
from bidsforge_n200.pipeline import cleaning, plots, scalp
from bidsforge_n200.pipeline.matching import Match, find_n200
from bidsforge_n200.pipeline.overlap import Unmixed, unmix
from bidsforge_n200.pipeline.regression import ALL, non_decision_time
from bidsforge_n200.pipeline.scalp import Floats, Position
from bidsforge_n200.pipeline.template import Template
from bidsforge_n200.pipeline.trials import Trial, choose_trials

#: Where a result's sidecar holds the digest of the options that made it.
OPTIONS_KEY = "OptionsDigest"
# The best of ten components of mere noise often passes 'min_score', but is seldom this deep.
_CLEAR = 5

COLUMNS: dict[str, bf.Json] = {
    "condition": {"Description": f"The trials that were averaged; '{ALL}' is every one."},
    "trials": {"Description": "How many, after rejection."},
    "latency": {"Description": "The N200's trough; n/a if no component matches.", "Units": "ms"},
    "non_decision_time": {"Description": "A low percentile of their RTs.", "Units": "ms"},
    "component": {"Description": "The best SVD component, from 1."},
    "wave_r": {"Description": "Its waveform's correlation with the template."},
    "map_r": {"Description": "Its map's correlation with the template."},
    "explained": {"Description": "Its share of the ERP's sum of squares in the window."},
    "snr": {"Description": "The depth of its trough, in SD of its baseline."},
    "at_edge": {"Description": "Whether it has no trough, so that the latency is a window's end."},
    "template": {"Description": "The template that it was matched to."},
    "overlapped": {"Description": "Whether another component may have moved the latency."},
    "unmixed_latency": {"Description": "The N200 in a fit of bell-shaped peaks.", "Units": "ms"},
}


def _overlap_cells(unmixed: Unmixed, match: Match) -> dict[str, bf.Cell]:
    latency = None if unmixed.latency is None else round(1000 * unmixed.latency)
    return {"overlapped": not unmixed.confirms(match.latency), "unmixed_latency": latency}


@dataclass(frozen=True)
class N200Analysis(bf.Bundle):
    """``source`` is the recording's BIDS URI."""

    run: bf.Run
    source: str
    positions: Mapping[str, Position]
    is_cleaned: bool
    template: Template
    options: bf.Json

    def extras(self, recording: bf.Recording) -> Iterator[bf.Recording | bf.Finding]:
        run, options = self.run, self.options
        findings: list[bf.Finding] = []
        trials, spans = choose_trials(run, options, findings)
        yield from findings
        picks = {name: index for name, index in run.picks("EEG").items() if name in self.positions}
        electrodes = scalp.directions(np.array([self.positions[name] for name in picks]))
        eyes = cleaning.find_eyes(run, picks, electrodes, options["eog_pair"])
        with tempfile.TemporaryFile() as spill:
            used = None if self.is_cleaned else eyes
            epochs = cleaning.Epochs(run, list(picks.values()), used, options, spill)
            epochs.prepare(spans)
            peaks = np.array([np.abs(epoch).max(axis=1) for epoch in epochs])
            lost, bad = cleaning.rejected(peaks > options["amplitude_limit"], options)
            groups, erps = self._averages(epochs, trials, lost.tolist())
        names = np.array(list(picks))
        report = {
            "EOG": used and used.origin,
            "RemovedComponents": len(epochs.removed),
            "Epochs": len(trials),
            "RejectedEpochs": [
                t.number for t, is_lost in zip(trials, lost, strict=True) if is_lost
            ],
            "Channels": len(names),
            "RejectedChannels": names[bad].tolist(),
        }
        yield bf.Recording(bf.JsonFile(report), run.output("n200", "cleaning"))
        if not erps or np.count_nonzero(~bad) < scalp.FEWEST:
            message = (
                f"Rejection leaves {np.count_nonzero(~lost)} of {len(trials)} epochs and "
                f"{np.count_nonzero(~bad)} of {len(names)} channels, which is too few."
            )
            fix = "Check the units, or the options 'amplitude_limit' and 'min_trials'."
            yield bf.Finding.warning("n200.too-few", message, fix)
            return
        # A dropped channel's share of the average reference goes with it.
        erps = {c: erp[~bad] - erp[~bad].mean(axis=0) for c, erp in erps.items()}
        yield self._erp_file(erps, names[~bad].tolist(), epochs.times)
        yield from self._results(groups, erps, epochs.times, electrodes[~bad])

    def _averages(
        self, epochs: cleaning.Epochs, trials: Sequence[Trial], lost: Sequence[bool]
    ) -> tuple[dict[str, list[Trial]], dict[str, Floats]]:
        """The kept trials of every condition, and the ERP of each that has enough."""
        conditions = dict.fromkeys([ALL, *sorted({c for t in trials for c in t.conditions})])
        groups: dict[str, list[Trial]] = {condition: [] for condition in conditions}
        sums: dict[str, Floats] = {}
        for trial, epoch, is_lost in zip(trials, epochs, lost, strict=True):
            for condition in () if is_lost else trial.conditions:
                groups[condition].append(trial)
                sums[condition] = sums.get(condition, 0) + epoch
        fewest = self.options["min_trials"]
        return groups, {c: sums[c] / len(own) for c, own in groups.items() if len(own) >= fewest}

    def _results(
        self,
        groups: Mapping[str, Sequence[Trial]],
        erps: Mapping[str, Floats],
        times: Floats,
        electrodes: Floats,
    ) -> Iterator[bf.Recording | bf.Finding]:
        matches = {
            condition: find_n200(erp, times, electrodes, self.template, self.options)
            for condition, erp in erps.items()
        }
        rows = [self._row(c, trials, matches.get(c)) for c, trials in groups.items()]
        for row in (row for row in rows if row["latency"] is not None):
            condition = str(row["condition"])
            unmixed = unmix(erps[condition], times, electrodes, self.template, self.options)
            row |= _overlap_cells(unmixed, matches[condition])
        name = self.run.output("n200", "latency")
        sidecar = {**COLUMNS, OPTIONS_KEY: bf.digest(self.options)}
        yield bf.Recording(bf.TsvFile(list(COLUMNS), rows), name, sidecar)
        shown = [(row, erps[c], matches[c]) for row in rows if (c := str(row["condition"])) in erps]
        title = self.run.name.stem
        draw = partial(
            plots.draw_matches, title, shown, times, self.template, self.options["window"]
        )
        yield bf.Recording(
            bf.PngFile(bf.Figure(title, draw, size=(11, 0.4 + 2.3 * len(shown)))), name
        )
        if absent := [row["condition"] for row in rows if row["latency"] is None]:
            message = (
                f"Too few epochs, or no component like the template, in: {bf.listing(absent)}."
            )
            fix = "The latency is n/a. See the plot, and the options 'min_trials' and 'min_score'."
            yield bf.Finding.warning("n200.not-found", message, fix)
        if edge := [row["condition"] for row in rows if row["latency"] and row["at_edge"]]:
            message = f"No trough, so the latency is an end of the window, in: {bf.listing(edge)}."
            fix = "It is kept, as the study did; 'latency_range' leaves it out of the regressions."
            yield bf.Finding.warning("n200.at-edge", message, fix)
        if weak := [row["condition"] for row, _, m in shown if row["latency"] and m.snr < _CLEAR]:
            message = f"The trough is under {_CLEAR} SD of the baseline in: {bf.listing(weak)}."
            fix = "Noise alone can match so. See the plot; 'exclude' keeps it from the regressions."
            yield bf.Finding.warning("n200.weak", message, fix)
        if mixed := [row["condition"] for row in rows if row["overlapped"]]:
            message = f"Another component overlaps the N200 in: {bf.listing(mixed)}."
            fix = "The latency may be 10 ms or more off. See the plot, and the option 'exclude'."
            yield bf.Finding.warning("n200.overlap", message, fix)

    def _row(
        self, condition: str, trials: Sequence[Trial], match: Match | None
    ) -> dict[str, bf.Cell]:
        time = non_decision_time((t.response_time for t in trials), self.options["rt_percentile"])
        row: dict[str, bf.Cell] = {
            **dict.fromkeys(COLUMNS),
            "condition": condition,
            "trials": len(trials),
            "non_decision_time": time and round(1000 * time, 6),
            "template": self.template.origin,
        }
        if match:
            is_n200 = match.score >= self.options["min_score"]
            row["latency"] = round(1000 * match.latency, 1) if is_n200 else None
            row |= {"component": match.component, "at_edge": match.is_at_edge}
            scores = ("wave_r", "map_r", "explained", "snr")
            row |= {key: round(getattr(match, key), 3) for key in scores}
        return row

    def _erp_file(
        self, erps: Mapping[str, Floats], names: Sequence[str], times: Floats
    ) -> bf.Recording:
        """The ERPs end to end, each with an event at its stimulus."""
        length = len(times) / self.run.sfreq
        markers = [bf.Event(n * length - times[0], 0.0, c) for n, c in enumerate(erps)]
        data = np.concatenate(list(erps.values()), axis=1).astype(np.float32)
        channels = [bf.Channel(name, "EEG", "µV") for name in names]
        sidecar = {
            "Description": "The ERP of each condition, end to end.",
            "Sources": [self.source],
            "EEGReference": "average",
            "PowerLineFrequency": self.run.sidecar.get("PowerLineFrequency", "n/a"),
            "RecordingType": "epoched",
            "EpochLength": length,
        }
        signal = bf.ArraySignal(data, channels, self.run.sfreq, bf.Events(markers))
        return bf.Recording(signal, self.run.output("erp", "eeg"), sidecar)
