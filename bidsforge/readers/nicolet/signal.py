"""Nicolet ``.data`` with its ``.head``."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from bidsforge.modalities.ephys.direct.files import beside, missing
from bidsforge.modalities.ephys.direct.signal import reading, too_few
from bidsforge.modalities.ephys.mne_bridge import MneSignal, Segment
from bidsforge.privacy.words import identifying_words
from bidsforge.text import decode_field, read_limited

_IDS = ("pat_id", "adm_id", "rec_id")


class NicoletSignal(MneSignal):
    kind = manufacturer = "Nicolet"
    dtype = "int16"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        if not (head := beside(path, ".head")):
            raise missing(path, ".head file")
        self.files = [path, head]
        with reading(path, self.kind):
            lines = decode_field(read_limited(head, 2**20)).splitlines()
            if not (lines and lines[0].isascii() and lines[0].isprintable()):
                raise ValueError("its .head file is not plain text without a byte-order mark")
            self._stated = {key: value for key, _, value in (x.partition("=") for x in lines)}
            # MNE reads two bytes a sample whatever the header says.
            if float(self._stated.get("sample_bytes", 2)) != 2:
                raise ValueError("its samples are not 16 bits wide")
            self.start = datetime.fromisoformat(self._stated["start_ts"].strip())
            self._total = int(self._stated["num_samples"])
            self._found_samples = path.stat().st_size // (2 * int(self._stated["num_channels"]))
            if self._found_samples > self._total:
                raise ValueError("it has more samples than its .head file states")
        self.identifiers = identifying_words(*map(self._stated.get, _IDS))

    def open_raw(self) -> Any:
        import mne

        raw = mne.io.read_raw_nicolet(self.path, "eeg")
        names = self._stated["elec_names"].strip("[] ").split(",")
        if len(names) != int(self._stated["num_channels"]):
            raise ValueError("its labels do not match its number of channels")
        # MNE cuts the last label short where its line is the file's last.
        if names[-1] != raw.ch_names[-1] and names[-1] not in names[:-1]:
            raw.rename_channels({raw.ch_names[-1]: names[-1]})
        return raw

    def segments(self) -> Sequence[Segment]:
        return [Segment(0, self._found_samples)]

    def shortfall(self) -> str | None:
        return too_few(self._found_samples, self._total)

    def header_text(self) -> Iterable[tuple[str, str]]:
        return [(key, self._stated[key]) for key in _IDS if key in self._stated]
