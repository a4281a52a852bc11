"""muse-lsl's CSV, which states neither its rate nor its unit."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from bidsforge.findings import BidsforgeError, Finding, unreadable, withheld
from bidsforge.modalities.ephys.channel_facts import unique_names
from bidsforge.modalities.ephys.header import Header
from bidsforge.modalities.sample_columns import rate_and_pauses
from bidsforge.model import Channel
from bidsforge.readers.headsets.rows import UNIX_SECONDS, Rows
from bidsforge.tables.number_text import NumberText, as_number, cells_of, delimiter_of, filled_lines

_ELECTRODES = ("TP9", "AF7", "AF8", "TP10")
_MARKER = re.compile(r"(markers?|stim|trigger|event)[ _]?\d*", re.IGNORECASE)
_OF_TIME = re.compile(r".*(time|stamp).*|index|", re.IGNORECASE)
# The first model's rate, and that of all later ones.
_RATES = (220.0, 256.0)
# Samples come in packets of twelve, whose stamps jitter by up to eight samples.
_LEAST_PAUSE = 9 / 256


class MuseFile(Rows):
    kind = "Muse"

    def __init__(self, path: Path, sfreq: float | None = None) -> None:
        self.files, self.sfreq = (path,), sfreq
        heading, *rows = islice(filled_lines(path), 2)
        if not rows:
            raise unreadable(path, self.kind, "it holds no samples")
        delimiter = delimiter_of(heading[1])
        self.names = cells_of(heading[1].rstrip(",;\t\n"), delimiter)
        self.text = NumberText(path, heading[0] + 1, delimiter, len(self.names))
        named = list(enumerate(self.names))
        self.timing_columns = [n for n, name in named if re.fullmatch("(?i)timestamps?", name)][:1]
        if not self.timing_columns:
            raise unreadable(path, self.kind, "it has no column 'timestamps'")
        self.marker_columns = [n for n, name in named if _MARKER.fullmatch(name)]
        self.columns = [
            n for n, name in named if not (n in self.marker_columns or _OF_TIME.fullmatch(name))
        ]
        stamp = as_number(self.text.cells(rows[0])[self.timing_columns[0]]) or 0.0
        self.per_second = 1000 if stamp > UNIX_SECONDS[1] else 1
        self.set_start(stamp / self.per_second)

    def read_header(self) -> Header:
        times = self.survey.timing[:, 0] / self.per_second
        measured, self.pauses = rate_and_pauses(times, _LEAST_PAUSE)
        sfreq = self.sfreq or self._nominal(measured)
        names = unique_names([self.names[column] for column in self.columns])
        return Header(
            list(map(_channel, names)),
            sfreq,
            len(times),
            "float64",
            sidecar={"Manufacturer": "InteraXon", "EEGReference": "Fpz"},
            shortfall=self.text.count()[1],
            findings=list(self._findings(sfreq, measured)),
        )

    def _nominal(self, measured: float | None) -> float:
        if rate := next((r for r in _RATES if measured and abs(measured / r - 1) < 0.02), None):
            return rate
        said = f"give {measured:.5g} Hz, which no Muse records at" if measured else "give none"
        raise BidsforgeError(
            "signal.rate-unknown",
            f"The file states no rate, and its time stamps {said}.",
            "Set sampling_frequency, as in --set sampling_frequency=256.",
            self.text.path,
        )

    def _findings(self, sfreq: float, measured: float | None) -> Iterator[Finding]:
        stamps = f"; its stamps give {measured:.6g} Hz" if measured else ""
        message = f"The file states no rate or unit. It is written as µV at {sfreq:g} Hz{stamps}."
        yield Finding.info("muse.assumed", message, "For another rate, set sampling_frequency.")
        yield withheld(["each row's time stamp"])


def _channel(name: str) -> Channel:
    if name.upper() in _ELECTRODES:
        return Channel(name, "EEG", "µV")
    return Channel(name, "MISC", "µV" if "aux" in name.lower() else None)
