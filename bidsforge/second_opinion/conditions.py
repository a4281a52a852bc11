"""What a file has to show before a known difference applies to it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bidsforge.second_opinion.compare.markers import plain
from bidsforge.second_opinion.difference import Difference
from bidsforge.second_opinion.libraries.edf_fields import SCALED_UNITS, EdfChannel, EdfFields
from bidsforge.second_opinion.libraries.with_mne import TYPES
from bidsforge.second_opinion.reading import Marker, Reading

_SEAM = "BAD_ACQ_GAP"
_ELECTRODE = re.compile(r"(EEG )?(Fp|AF|F[CT]?|T|TP|CP?|PO?|O|I)(z|\d\d?)(-\w+)?", re.IGNORECASE)
_PLAIN_FILTER = re.compile(r"(HP|LP): ?(DC|[\d.,]+(?= ?Hz| *$|[ ;]+[A-JL-RT-Z]))|N(otch)?: ?[\d.]+")
_CUTS = ("boundary", "-99")


@dataclass
class Case:
    """The other reader's view of a recording, and its files, which are looked into when needed."""

    theirs: Reading

    def has(self, *endings: str) -> bool:
        return self._path.suffix.lower() in endings

    @property
    def _path(self) -> Path:
        return self.theirs.paths[0]

    @cached_property
    def _edf(self) -> list[EdfFields]:
        return [EdfFields.read(path) for path in self.theirs.paths if self.has(".edf", ".bdf")]

    @cached_property
    def _edf_channels(self) -> Sequence[EdfChannel]:
        return self._edf[0].channels if self._edf else []

    def _edf_channel(self, found: Difference) -> EdfChannel | None:
        channels = self._edf_channels
        return channels[found.channel] if channels and found.channel is not None else None

    @cached_property
    def _eeglab(self) -> dict[str, Any]:
        from pymatreader import read_mat

        if not self.has(".set"):
            return {}
        mat = read_mat(self._path, ["EEG", "chanlocs", "chaninfo"], ignore_fields=["data"])
        return dict(mat.get("EEG", mat))

    def _is_near(self, a: float | None, b: float | None) -> bool:
        return a is not None and b is not None and abs(a - b) <= 1.01 / self.theirs.sfreq

    def is_outside(self, found: Difference) -> bool:
        ours, theirs = markers_of(found)
        if ours is None or ours.onset is None:
            return ours is not None and theirs is None
        start, end = ours.onset, ours.onset + (ours.duration or 0)
        if start >= 0 and end <= self.theirs.duration and start < self.theirs.duration:
            return False
        if theirs is None:
            return end <= 0 or start >= self.theirs.duration
        start, end = max(start, 0), min(end, self.theirs.duration)
        is_cut = self._is_near(start, theirs.onset) and self._is_near(end - start, theirs.duration)
        return is_cut and plain(ours.label) == plain(theirs.label)

    @cached_property
    def _has_edf_gaps(self) -> bool:
        return any(fields.has_gaps() for fields in self._edf)

    def is_edf_gap(self, found: Difference) -> bool:
        return is_added(found, _SEAM) and self._has_edf_gaps

    def is_biosemi_pause(self, found: Difference) -> bool:
        has_status = any(channel.label.lower() == "status" for channel in self._edf_channels)
        return is_added(found, _SEAM) and has_status and self._edf[0].is_bdf

    def is_between_parts(self, found: Difference) -> bool:
        ours, theirs = markers_of(found)
        if ours is None or theirs is not None or ours.label != _SEAM:
            return False
        return any(self._is_near(ours.onset, at) for at in self.theirs.seams)

    def has_slower_channel(self, found: Difference) -> bool:
        counts = {channel.samples for channel in self._edf_channels}
        channel = self._edf_channel(found)
        is_resampled = self.theirs.reader == "mne-bids" and len(counts) > 1
        return is_resampled and channel is not None and channel.samples < max(counts)

    def has_unscaled_unit(self, found: Difference) -> bool:
        channel = self._edf_channel(found)
        return channel is not None and channel.unit not in (*SCALED_UNITS, "V")

    def has_no_range(self, found: Difference) -> bool:
        return (channel := self._edf_channel(found)) is not None and not channel.has_range

    def has_odd_prefilter(self, found: Difference) -> bool:
        texts = {channel.prefilter for channel in self._edf_channels}
        if any(re.search(r"\d", _PLAIN_FILTER.sub("", text)) for text in texts):
            return True
        highs, lows = (
            [float(x) for text in texts for x in re.findall(rf"{kind}: ?(\d+\.?\d*)", text)]
            for kind in ("HP", "LP")
        )
        return max(highs, default=0) > min(lows, default=self.theirs.sfreq / 2)

    def is_untyped(self, found: Difference) -> bool:
        if found.theirs != "EEG" or found.channel is None or self.theirs.reader != "MNE":
            return False
        name = self.theirs.traces[found.channel].name
        if not self.has(".fif", ".gz") and not _ELECTRODE.fullmatch(name):
            return True
        places = self._eeglab.get("chanlocs")
        types = places.get("type") if isinstance(places, dict) else None
        stated = types[found.channel] if isinstance(types, list) else types
        return isinstance(stated, str) and stated.strip().lower() not in ("", *TYPES)

    def is_type_without_name(self, found: Difference) -> bool:
        has_none = re.fullmatch(r"MEGREFGRADPLANAR|NIRS(?!CWAMPLITUDE)\w+", str(found.ours))
        return self.theirs.reader == "mne-bids" and found.theirs == "MISC" and bool(has_none)

    def is_unnamed(self, found: Difference) -> bool:
        return self.theirs.reader == "mne-bids" and is_added(found, "n/a")

    def is_latin_1(self, found: Difference) -> bool:
        ours, theirs = markers_of(found)
        if found.aspect == "channels":
            own, other = found.ours, found.theirs
        elif ours and theirs and self._is_near(ours.onset, theirs.onset):
            own, other = ours.label, theirs.label
        else:
            return False
        if not isinstance(own, str) or not isinstance(other, str) or other.isascii():
            return False
        codecs = ("utf-8", "cp1252", "cp1251", "cp1250", "cp932", "gbk", "cp949")
        stored = other.encode("latin-1", "replace")
        return own in (stored.decode(codec, "ignore").strip() for codec in codecs)

    def is_character_reference(self, found: Difference) -> bool:
        ours, theirs = markers_of(found)
        if not (ours and theirs and self.has(".fif") and self._is_near(ours.onset, theirs.onset)):
            return False
        stored = ours.label.encode("latin-1", "xmlcharrefreplace").decode("latin-1")
        return stored == theirs.label != ours.label

    def is_eeglab_cut(self, found: Difference) -> bool:
        ours, theirs = markers_of(found)
        labels = {plain(marker.label) for marker in (ours, theirs) if marker}
        is_near = not (ours and theirs) or self._is_near(ours.onset, theirs.onset)
        # One at the very start or end lies half a sample outside, where MNE drops it.
        at_end = ours and any(self._is_near(ours.onset, at) for at in (0, self.theirs.duration))
        is_placed = bool(ours and theirs) or bool(at_end)
        return self.has(".set") and labels <= {*_CUTS} and is_near and is_placed

    def is_eeglab_auxiliary(self, found: Difference) -> bool:
        return self.has(".set") and found.ours == "no voltage"

    def has_turned_nose(self, found: Difference) -> bool:
        about = self._eeglab.get("chaninfo")
        nose = about.get("nosedir") if isinstance(about, dict) else None
        return found.ours is not None and isinstance(nose, str) and nose in ("-X", "+Y", "-Y")

    def has_late_time_axis(self, found: Difference) -> bool:
        import h5py

        if not self.has(".snirf"):
            return False
        with h5py.File(self._path) as file:
            origin = float(np.ravel(file["nirs/data1/time"])[0])
        ours, theirs = markers_of(found)
        if not origin or ours is None or ours.onset is None:
            return False
        stated = ours.onset + origin
        return self._is_near(stated, theirs.onset) if theirs else stated >= self.theirs.duration

    @cached_property
    def _asc(self) -> bytes:
        return self._path.read_bytes() if self.has(".asc") else b""

    @cached_property
    def is_head_referenced(self) -> bool:
        return bool(re.search(rb"\nSAMPLES\s+HREF", self._asc))

    @cached_property
    def has_dropouts(self) -> bool:
        stamps = re.findall(rb"\n(\d[\d.]*)", self._asc)
        if not stamps or self._asc.count(b"\nSTART") != 1:
            return False
        return (float(stamps[-1]) - float(stamps[0])) / 1000 > self.theirs.duration

    def is_unfinished(self, found: Difference) -> bool:
        ours, theirs = markers_of(found)
        kind = {"fixation": b"FIX", "saccade": b"SACC", "blink": b"BLINK"}.get(
            ours.label if ours else ""
        )
        if not (ours and kind) or theirs or ours.duration is not None:
            return False
        return self._asc.count(b"\nS" + kind) > self._asc.count(b"\nE" + kind)


def markers_of(found: Difference) -> tuple[Marker | None, Marker | None]:
    ours, theirs = (x if isinstance(x, Marker) else None for x in (found.ours, found.theirs))
    return ours, theirs


def is_added(found: Difference, label: str) -> bool:
    ours, theirs = markers_of(found)
    return ours is not None and theirs is None and ours.label == label
