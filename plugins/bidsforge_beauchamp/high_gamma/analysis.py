"""One recording's job: its trials, then one contact after another."""

from __future__ import annotations

import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import IO

import numpy as np

import bidsforge as bf
from bidsforge_beauchamp.channels import CONTACTS
from bidsforge_beauchamp.high_gamma.outputs import Outputs, Trial
from bidsforge_beauchamp.high_gamma.power import Floats, Spectrogram, respond

_ALIGNED = {
    "auto": ("audio_onset", "video_onset"),
    "audio": ("audio_onset",),
    "video": ("video_onset",),
    "onset": ("onset",),
}
_SPILLED = np.dtype(np.float32)


@dataclass(frozen=True)
class GammaAnalysis(bf.Bundle):
    run: bf.Run
    options: bf.Json

    def extras(self, recording: bf.Recording) -> Iterator[bf.Recording | bf.Finding]:
        run, options = self.run, self.options
        contacts = self._contacts()
        findings: list[bf.Finding] = []
        trials, spans = self._trials(findings)
        spectrogram = self._spectrogram(findings)
        yield from findings
        outputs = Outputs(run, trials, spectrogram, options, self._labels(contacts))
        unusable = []
        with tempfile.TemporaryFile() as spill:
            self._spill(spill, list(contacts.values()))
            for place, name in enumerate(contacts):
                epochs = partial(self._epochs, spill, place, len(contacts), spans)
                response = respond(epochs, spectrogram, options)
                unusable += [] if response else [name]
                yield from outputs.of_channel(name, response)
        yield from outputs.of_recording()
        if unusable:
            yield bf.Finding.warning(
                "gamma.unusable-channels",
                f"Every trial is flat, incomplete or rejected in {bf.listing(unusable)}.",
                "Mark them bad in channels.tsv, which also keeps them out of the common average.",
            )

    def _contacts(self) -> dict[str, int]:
        contacts = self.run.picks(*CONTACTS)
        if len(contacts) <= self.options["common_average"]:
            raise bf.BidsforgeError(
                "analysis.unusable-channels",
                f"The recording has {bf.plural(len(contacts), 'good ECOG, SEEG or DBS channel')}.",
                "Check the types in channels.tsv. A common average needs at least two.",
            )
        return contacts

    @staticmethod
    def _labels(contacts: Mapping[str, int]) -> dict[str, str]:
        """Labels for file names. A' and A would be one, so such get their place added."""
        counts = Counter(bf.to_label(name).casefold() for name in contacts)
        return {
            name: label if label and counts[label.casefold()] == 1 else f"{label}+{index + 1}"
            for name, index in contacts.items()
            for label in [bf.to_label(name)]
        }

    def _trials(self, findings: list[bf.Finding]) -> tuple[list[Trial], list[bf.Span]]:
        table, align = self.run.stimuli(self.options["events"]), self.options["align"]
        columns = list(_ALIGNED[align])
        if align == "auto" and not any(row.get(c) for row in table.rows for c in columns):
            if any(column in table.columns for column in columns):
                message = "No trial has an audio_onset or video_onset, so 'onset' is time zero."
                fix = "If that is a trial's start, its stimulus and the response come later."
                findings.append(bf.Finding.warning("gamma.onsets-unmeasured", message, fix))
            columns = ["onset"]
        elif align == "auto":
            columns = [column for column in columns if column in table.columns]
        onsets = {column: table.numbers(column) for column in columns}
        found = []
        for place, row in enumerate(table.rows):
            times = ((c, time) for c in columns if (time := onsets[c][place]) is not None)
            if aligned := next(times, None):
                found.append(Trial(place + 1, row.get("trial_type"), *aligned))
        spans = self.run.fitting([trial.onset for trial in found], *self.options["epoch"])
        account = (
            f"{len(spans)} of {bf.plural(len(table.rows), 'event')} are analysed: "
            f"{len(table.rows) - len(found)} have no {' or '.join(columns)}, and the epochs of "
            f"{len(found) - len(spans)} cross an end, a gap or a bad span."
        )
        fix = "The options 'events', 'align' and 'epoch' decide this."
        if not spans:
            raise bf.BidsforgeError("analysis.no-trials", account, fix)
        if len(spans) < len(table.rows):
            findings.append(bf.Finding.warning("analysis.trials-left-out", account, fix))
        findings += self.run.assumptions(table, self.options["events"])
        return [found[place] for place in spans], list(spans.values())

    def _spectrogram(self, findings: list[bf.Finding]) -> Spectrogram:
        run, options = self.run, self.options
        highest = run.sfreq / 2 - options["smoothing"]
        if min(options["band"][1], options["frequencies"][1]) > highest:
            message = f"At {run.sfreq:g} Hz, power can be estimated only up to {highest:g} Hz."
            raise bf.BidsforgeError("gamma.rate-too-low", message, "Lower the option 'band'.")
        if options["frequencies"][1] > highest:
            message = f"At {run.sfreq:g} Hz, the frequencies above {highest:g} Hz are left out."
            findings.append(bf.Finding.info("gamma.rate-too-low", message, "The band is whole."))
        line = options.get("line_frequency", run.sidecar.get("PowerLineFrequency"))
        if not isinstance(line, int | float):
            message = "PowerLineFrequency is unknown, so no line noise is removed."
            fix = "Pass --set line_frequency=50 or 60."
            findings.append(bf.Finding.warning("gamma.no-line-frequency", message, fix))
            line = 0
        mains = [
            line * n for n in range(1, options["harmonics"] + 1) if 0 < 2 * line * n < run.sfreq
        ]
        return Spectrogram(run.epoch_times(*options["epoch"]), run.sfreq, mains, options)

    def _spill(self, spill: IO[bytes], picks: Sequence[int]) -> None:
        """One pass sorts the samples by channel on disk, so that each can then be read alone.

        A common average follows as one more channel.
        """
        position = 0
        for block in self.run.microvolts(picks):
            if self.options["common_average"]:
                block = np.vstack([block, block.mean(axis=0)])
            for place, samples in enumerate(block.astype(_SPILLED, order="C")):
                spill.seek((place * self.run.n_samples + position) * _SPILLED.itemsize)
                spill.write(samples.tobytes())
            position += block.shape[1]

    def _epochs(
        self, spill: IO[bytes], place: int, average: int, spans: Sequence[bf.Span]
    ) -> Iterator[Floats]:
        def read(channel: int, start: int, stop: int) -> Floats:
            spill.seek((channel * self.run.n_samples + start) * _SPILLED.itemsize)
            data = spill.read((stop - start) * _SPILLED.itemsize)
            return np.frombuffer(data, _SPILLED).astype(np.float64)

        for span in spans:
            epoch = read(place, *span)
            # A dead contact stays flat; it would else show the others' response as its own.
            is_referenced = self.options["common_average"] and np.ptp(epoch) > 0
            yield epoch - read(average, *span) if is_referenced else epoch
