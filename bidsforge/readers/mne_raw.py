"""An ``mne.io.Raw`` that a program hands over, with whatever was done to it in memory."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, timedelta
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from xxhash import xxh3_128

from bidsforge.findings import BidsforgeError, Finding, plural
from bidsforge.modalities.ephys import mne_info
from bidsforge.modalities.ephys.fif_writer import info_bytes
from bidsforge.modalities.ephys.mne_bridge import MneSignal
from bidsforge.model import Channel, Electrodes
from bidsforge.privacy.policy import Privacy
from bidsforge.privacy.words import identifying_words

_NAMES = ("his_id", "first_name", "middle_name", "last_name")


@dataclass(frozen=True)
class RawSource:
    raw: Any
    keep_identifiers: bool = False

    def open(self) -> RawSignal:
        return RawSignal(self.raw)

    def tobytes(self) -> bytes:
        """What is fingerprinted. No file tells whether a Raw changed, so all of it is read."""
        return self._checksum

    @cached_property
    def _checksum(self) -> bytes:
        signal = self.open()
        privacy = Privacy(self.keep_identifiers, signal.identifiers)
        checksum = xxh3_128(privacy.text(repr((signal.markers().rows, signal.sidecar()))).encode())
        checksum.update(info_bytes(self.raw.info, privacy, signal.start if privacy.keep else None))
        for block in signal.blocks(range(len(signal.kept))):
            checksum.update(np.ascontiguousarray(block).data)
        return checksum.digest()


class RawSignal(MneSignal):
    kind = label = "mne.io.Raw"
    zone = UTC

    def __init__(self, raw: Any) -> None:
        self.path, self._given = Path(self.kind), raw
        info, person = raw.info, raw.info["subject_info"] or {}
        if measured := info["meas_date"]:
            self.start = measured.replace(tzinfo=None) + timedelta(seconds=raw.first_time)
        names = [*(person.get(key) for key in _NAMES), info["experimenter"]]
        self.identifiers = identifying_words(*names)
        if isinstance(born := person.get("birthday"), date):
            self.identifiers |= {born.isoformat()}

    def open_raw(self) -> Any:
        if any(kind.startswith(("fnirs", "hb")) for kind in self._given.get_channel_types()):
            message = "A Raw of fNIRS channels lacks the probe that SNIRF needs."
            raise BidsforgeError("signal.datatype", message, "Convert its source file.", self.path)
        return self._given

    def storage(self, index: int) -> tuple[float, float]:
        """Filtering or a new reference leaves no stored numbers to go back to."""
        return 1.0, 0.0

    def channel(self, index: int, found: Channel) -> Channel:
        """The types are the caller's own word, so a label counts for nothing against them."""
        info = self.raw.info
        stated = mne_info.read_channel(info["chs"][index], self._kinds[index], info)
        return replace(found, type=stated.type)

    @cached_property
    def _kinds(self) -> list[str]:
        return list(self.raw.get_channel_types())

    def electrodes(self, channels: Sequence[Channel]) -> Electrodes | None:
        return mne_info.electrodes(self.raw.info, channels)

    def sidecar(self) -> Mapping[str, Any]:
        return mne_info.sidecar(self.raw.info)

    def findings(self) -> Iterator[Finding]:
        waiting = sum(not projector["active"] for projector in self.raw.info["projs"])
        if waiting and not self.has_meg:
            message = f"BrainVision cannot hold its {plural(waiting, 'unapplied projector')}."
            yield Finding.info("fif.projectors", message, "The samples are unchanged.")
