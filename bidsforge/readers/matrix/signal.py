"""A matrix as a signal. What the file does not say is asked for, and never guessed."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from bidsforge.findings import BidsforgeError, Finding, listing, withheld
from bidsforge.modalities.ephys.channel_facts import clean_unit, numbering_findings, unique_names
from bidsforge.modalities.ephys.channel_types import ELECTRODES, type_from_label
from bidsforge.modalities.ephys.header import Header
from bidsforge.modalities.ephys.output_channels import edited_channels
from bidsforge.modalities.ephys.signal import Block, Signal
from bidsforge.modalities.sample_columns import Pauses, rate_and_pauses, seam_events
from bidsforge.model import Channel, Events, Recording
from bidsforge.names import BidsName
from bidsforge.readers.matrix.stores import open_store

_OF_TIME = re.compile(
    r"(t|time\w*|\w*stamps?|sec(ond)?s?|ms|samples?|index|unnamed: 0|)\s*([(\[:].*)?", re.IGNORECASE
)
# More than any recording has channels, and no more than many have.
_SURELY_SAMPLES, _MAYBE_CHANNELS = 2048, 512


class MatrixSignal(Signal):
    def __init__(
        self,
        path: Path,
        *,
        sampling_frequency: float | None = None,
        unit: str | None = None,
        channels_in: str | None = None,
        channel_names: Sequence[str | int] = (),
        variable: str | None = None,
        time_column: int | None = None,
    ) -> None:
        if not sampling_frequency:
            raise BidsforgeError(
                "format.unknown",
                "This is no recording of a known system; at most a plain matrix, without a rate.",
                "If it is one, pass --set sampling_frequency=HZ --set reader.unit=uV, or its unit.",
                path,
            )
        self.path, self.files, self.sfreq = path, (path,), float(sampling_frequency)
        self.unit, self.names = clean_unit(unit or ""), [str(name) for name in channel_names]
        self.store = open_store(path, variable)
        self.in_rows = channels_in == "rows" if channels_in else self._lies_in_rows()
        self.width, self.n_samples = self.store.shape[:: 1 if self.in_rows else -1]
        self.headings = [] if self.in_rows else list(self.store.headings)
        self.times = self._time_columns(time_column)
        self.columns = [n for n in range(self.width) if n not in self.times]
        self.pauses: Pauses = {}

    def _lies_in_rows(self) -> bool:
        rows, columns = self.store.shape
        if any(heading and not heading.isdigit() for heading in self.store.headings):
            return False
        if rows != columns and (len(self.names) in (rows, columns)):
            return len(self.names) == rows
        short, long = sorted((rows, columns))
        if short == 1 or (short <= _MAYBE_CHANNELS and long > _SURELY_SAMPLES):
            return rows == short
        message = f"The matrix has {rows} rows and {columns} columns, and either could be channels."
        fix = "Set reader.channels_in to rows or columns."
        raise BidsforgeError("matrix.orientation", message, fix, self.path)

    def _time_columns(self, stated: int | None) -> list[int]:
        """Times are no channel, and may give the date away."""
        line = "Row" if self.in_rows else "Column"
        if stated and not (stated <= self.width and self._rises(stated - 1)):
            message = f"{line} {stated} of the {self.width} does not hold rising times."
            raise BidsforgeError("matrix.times", message, "Correct reader.time_column.", self.path)
        if stated is not None:
            return [stated - 1] if stated else []
        named = [n for n, heading in enumerate(self.headings) if _OF_TIME.fullmatch(heading)]
        for end in (0, self.width - 1) if not named and self.n_samples > 20 else ():
            if self._rises(end):
                message = f"{line} {end + 1} only ever rises, as times do."
                fix = f"Set reader.time_column to {end + 1}, or to 0 if it is a channel."
                raise BidsforgeError("matrix.times", message, fix, self.path)
        return named

    def _rises(self, column: int) -> bool:
        """Stamps may repeat, and now and then go back."""
        values = next(self.store.blocks([column], in_rows=self.in_rows))[0]
        steps = np.diff(values.astype(np.float64))
        return bool((steps >= 0).sum() > 0.95 * len(steps) and (steps > 0).sum() > len(steps) / 20)

    def read_header(self) -> Header:
        labels = self._labels()
        names = unique_names(labels)
        kinds = [type_from_label(name, None) for name in names]
        channels = [
            Channel(name, kind, None if kind == "TRIG" else self.unit)
            for name, kind in zip(names, kinds, strict=True)
        ]
        left_out = [*self.store.others, *["the column of times"] * bool(self.times)]
        left_out += ["the row of headings"] if self.in_rows and self.store.headings else []
        findings = [*numbering_findings(labels, names), *self._rate_findings()]
        return Header(
            channels,
            self.sfreq,
            self.n_samples,
            self.store.dtype,
            shortfall=self.store.shortfall,
            findings=[*findings, *[withheld(left_out)] * bool(left_out)],
        )

    def _labels(self) -> list[str]:
        count = len(self.columns)
        if self.names and len(self.names) != count:
            message = f"'channel_names' has {len(self.names)} names, for {count} channels."
            fix = "Name each channel in order. Check reader.channels_in and reader.time_column."
            raise BidsforgeError("channels.cap-misfit", message, fix, self.path)
        headed = [self.headings[n] for n in self.columns if self.headings]
        is_named = not all(map(str.isdigit, headed))
        return self.names or (headed if is_named else [f"Ch{n}" for n in range(1, count + 1)])

    def _rate_findings(self) -> Iterator[Finding]:
        other = self.store.stated_rate
        if self.times:
            other = self._rate_of_times() or other
        if other and abs(other / self.sfreq - 1) > 0.01:
            message = f"sampling_frequency is {self.sfreq:g} Hz, and the file gives {other:.6g} Hz."
            yield Finding.warning("signal.rate-doubtful", message, "The setting is used. Check it.")

    def _rate_of_times(self) -> float | None:
        """They may be in seconds, milli- or microseconds, or count the samples."""
        blocks = self.store.blocks(self.times[-1:], in_rows=self.in_rows)
        times = np.concatenate([block[0] for block in blocks]).astype(np.float64)
        span = max(1, min(len(times) // 4, 100))
        step = float(np.median(times[span:] - times[:-span])) / span if len(times) > 1 else 0
        if not step > 0:
            return None
        if step == 1:
            per_second = self.sfreq
        else:
            per_second = min((1, 1e3, 1e6), key=lambda n: abs(np.log(n / step / self.sfreq)))
        measured, self.pauses = rate_and_pauses(times / per_second)
        return measured

    def resolve(self, recording: Recording) -> BidsName:
        channels = edited_channels(self.header, recording).values()
        if bare := [c.name for c in channels if c.type in (None, *ELECTRODES) and not c.unit]:
            message = f"The matrix does not say what unit {listing(bare, 3)} are in."
            fix = "Set reader.unit, as in --set reader.unit=uV."
            raise BidsforgeError("matrix.unit", message, fix, self.path)
        return super().resolve(recording)

    def blocks(self, picks: Sequence[int]) -> Iterator[Block]:
        return self.store.blocks([self.columns[pick] for pick in picks], in_rows=self.in_rows)

    def markers(self) -> Events:
        sfreq = self.header.sfreq
        return seam_events(self.pauses, sfreq)
