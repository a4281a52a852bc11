"""MFF without MNE's reader, which fills pauses with zeros and holds a channel for each code."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import timedelta
from functools import cached_property
from pathlib import Path

import numpy as np

from bidsforge.findings import BidsforgeError, Finding, irregular, plural, unreadable
from bidsforge.modalities.ephys.channel_facts import numbering_findings, unique_names
from bidsforge.modalities.ephys.header import Header
from bidsforge.modalities.ephys.mne_bridge import Segment, gap_findings, on_stored_samples
from bidsforge.modalities.ephys.signal import Block, Signal, in_windows
from bidsforge.modalities.file_format import companion
from bidsforge.model import Channel, Events
from bidsforge.privacy.words import identifying_words
from bidsforge.readers.mff.channels import Net, calibration, physiological
from bidsforge.readers.mff.documents import document, moment, number, text
from bidsforge.readers.mff.events import read_events
from bidsforge.readers.mff.samples import SampleFile

_IDENTITY = re.compile(r"(?i)name|\bid\b|identifier|birth|technician|physician|experimenter")
#: Epochs and durations count microseconds, and in older files nanoseconds.
_TICKS = (1e-6, 1e-9)


class MffSignal(Signal):
    def __init__(self, path: Path) -> None:
        self.path = path
        self.files = sorted(p for p in path.iterdir() if p.is_file() and p.name[0] != ".")
        self._about = document(path / "info.xml", required=True)
        self._origin = moment(self._about, "recordTime", path / "info.xml")
        self._epochs = list(document(path / "epochs.xml", required=True).iter("epoch"))
        fields = document(path / "subject.xml").iter("field")
        self._subject = [(text(field, "name"), text(field, "data")) for field in fields]
        self.identifiers = identifying_words(*(v for k, v in self._subject if _IDENTITY.search(k)))
        self._refuse_segments()
        first = self._origin + timedelta(seconds=self._timing[0][0].start / self._eeg.sfreq)
        self.start, self.zone = first.replace(tzinfo=None), first.tzinfo

    def _refuse_segments(self) -> None:
        if count := len(list(document(self.path / "categories.xml").iter("seg"))):
            message = f"It holds {plural(count, 'segment')} or averages, not a recording."
            fix = "Convert the continuous file that they were made from."
            raise BidsforgeError("format.epoched", message, fix, self.path)

    @cached_property
    def _signals(self) -> dict[str, SampleFile]:
        """By the kind of data: ``EEG`` or ``PNSData``."""
        companion(self.path / "info.xml", "signal1.bin", "file of samples")
        found: dict[str, SampleFile] = {}
        for path in (p for p in self.files if re.fullmatch(r"signal\d+\.bin", p.name)):
            stated = document(self._info_of(path), required=True).find(".//fileDataType/*")
            kind = "" if stated is None else stated.tag
            if kind not in ("EEG", "PNSData") or kind in found:
                raise unreadable(path, "MFF", f"it holds data of the kind '{kind}'")
            found[kind] = SampleFile.read(path)
        if "EEG" not in found:
            raise unreadable(self.path, "MFF", "it holds no EEG")
        return {kind: found[kind] for kind in sorted(found)}

    @staticmethod
    def _info_of(samples: Path) -> Path:
        return samples.with_name(samples.stem.replace("signal", "info") + ".xml")

    @property
    def _eeg(self) -> SampleFile:
        return self._signals["EEG"]

    @cached_property
    def _timing(self) -> tuple[list[Segment], float]:
        """The epochs on a grid that runs on through pauses, and the seconds of one tick."""
        path, eeg, done = self.path / "epochs.xml", self._eeg, 0
        spans = []
        for epoch in self._epochs:
            first, last = (int(number(epoch, name, path)) for name in ("firstBlock", "lastBlock"))
            if first != done + 1 or last < first:
                raise unreadable(path, "MFF", "its epochs do not follow one another")
            times = (number(epoch, name, path) for name in ("beginTime", "endTime"))
            spans.append((*times, sum(eeg.counts[done:last])))
            done = last
        for tick in _TICKS if done == len(eeg.counts) else ():
            if all(abs((end - begin) * tick * eeg.sfreq - n) < 1.5 for begin, end, n in spans):
                return self._segments([(begin * tick, int(n)) for begin, _, n in spans]), tick
        raise unreadable(path, "MFF", "its epochs do not have the lengths of the stored blocks")

    def _segments(self, spans: Sequence[tuple[float, int]]) -> list[Segment]:
        segments: list[Segment] = []
        for begin, count in spans:
            start = round(begin * self._eeg.sfreq)
            pause = start - segments[-1].stop if segments else math.inf
            if pause < 0 or not 0 <= begin < 1e8:
                raise unreadable(self.path / "epochs.xml", "MFF", "its epochs overlap")
            if pause == 0:
                segments[-1] = replace(segments[-1], stop=start + count)
            else:
                seconds = pause / self._eeg.sfreq if segments else None
                segments.append(Segment(start, start + count, seconds))
        return segments

    def read_header(self) -> Header:
        eeg, about = self._eeg, self._info_of(self._eeg.path)
        net, stated = Net(self.path, eeg.n_channels), document(about)
        gains = calibration(stated, "GCAL", about)
        channels = [
            Channel(name, "EEG", "µV", gains.get(n) or 1.0) for n, name in enumerate(net.names)
        ]
        channels += self._physiological()
        labels = [channel.name for channel in channels]
        names = unique_names(labels)
        sidecar = {
            "Manufacturer": "EGI",
            "ManufacturersModelName": text(self._about, "ampType"),
            "CapManufacturer": "EGI",
            "CapManufacturersModelName": net.model,
            # A tool of Net Station may have changed the reference, and then leaves this file.
            "EEGReference": None if (self.path / "history.xml").is_file() else net.reference,
        }
        return Header(
            channels=[replace(c, name=name) for c, name in zip(channels, names, strict=True)],
            sfreq=eeg.sfreq,
            n_samples=sum(eeg.counts),
            sidecar={key: value for key, value in sidecar.items() if value},
            electrodes=net.electrodes(calibration(stated, "ICAL", about)),
            findings=[
                *numbering_findings(labels, names),
                *gap_findings(self._timing[0]),
                *self._findings(),
            ],
        )

    def _physiological(self) -> list[Channel]:
        if not (pns := self._signals.get("PNSData")):
            return []
        if pns.sfreq != self._eeg.sfreq:
            raise unreadable(pns.path, "MFF", "its rate is not that of the EEG")
        if not self._missing <= 1 or list(pns.counts[:-1]) != list(self._eeg.counts[:-1]):
            raise unreadable(pns.path, "MFF", "its blocks are not as long as those of the EEG")
        about = self._info_of(pns.path)
        gains = calibration(document(about), "GCAL", about)
        channels = physiological(self.path, pns.n_channels)
        return [replace(c, scale=gains.get(n) or 1.0) for n, c in enumerate(channels)]

    @property
    def _missing(self) -> int:
        """Net Station can end the physiological channels one sample early."""
        return abs(sum(self._eeg.counts) - sum(self._signals.get("PNSData", self._eeg).counts))

    def _findings(self) -> Iterator[Finding]:
        pns = self._signals.get("PNSData")
        if pns and (spare := pns.n_channels - len(self._physiological())):
            what = f"{pns.path.name} has {plural(spare, 'channel')} that pnsSet.xml does not list"
            yield irregular(what, "inputs without a sensor are left out")
        if self._missing:
            message = "The physiological channels lack their last sample; it is written as 0."
            yield Finding.warning("mff.short-physiology", message, "Leave that sample out.")
        if (self.path / "history.xml").is_file():
            message = "Net Station's tools have processed this file; its history is not carried."
            fix = "Convert the original if you have it, or state its reference under 'sidecar'."
            yield Finding.warning("mff.processed", message, fix)

    def blocks(self, picks: Sequence[int]) -> Iterator[Block]:
        first = self._eeg.n_channels
        of_eeg, others = [p for p in picks if p < first], [p for p in picks if p >= first]
        if not others:
            return self._eeg.blocks(of_eeg)
        pns = self._padded(self._signals["PNSData"].blocks([p - first for p in others]))
        if not of_eeg:
            return pns
        _, size = next(self.spans())
        order = np.argsort(np.argsort([pick >= first for pick in picks], kind="stable"))
        pairs = zip(in_windows(self._eeg.blocks(of_eeg), size), in_windows(pns, size), strict=True)
        return (np.concatenate(pair)[order] for pair in pairs)

    def _padded(self, blocks: Iterator[Block]) -> Iterator[Block]:
        left = sum(self._eeg.counts)
        for block in blocks:
            yield block[:, :left]
            left -= block.shape[1]
        if left > 0:
            yield np.zeros((len(block), left), np.float32)

    def markers(self) -> Events:
        return self._markers

    @cached_property
    def _markers(self) -> Events:
        segments, tick = self._timing
        tracks = [p for p in self.files if re.fullmatch(r"(?is)Events.*\.xml", p.name)]
        return on_stored_samples(read_events(tracks, self._origin, tick), segments, self._eeg.sfreq)

    def header_text(self) -> list[tuple[str, str]]:
        return [(f"subject's {name}", value) for name, value in self._subject if value]
