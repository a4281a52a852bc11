"""A block's channel files, read in step as one signal."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import bidsforge as bf

CONTACTS = ("ECOG", "SEEG", "DBS")
_TRACE, _INFOS = "analogTraces", "analogInfos"
_PIECE = 2**16


@dataclass(frozen=True)
class Input:
    """One channel file, and what the montage says of it.

    ``by_position`` marks a label that comes from its place in a list of the amplifier's pins.
    """

    number: int
    path: Path
    name: str
    type: str
    by_position: bool = False


class Trace:
    """One channel file. Its values are in ``unit`` already, in steps of ``resolution``."""

    def __init__(self, source: Input) -> None:
        self.input, self._file = source, bf.MatFile(source.path)
        if "dsData" in self._file.variables:
            raise bf.BidsforgeError(
                "beauchamp.no-header",
                "This is the lab's newer export, whose 'dsData' states neither rate nor unit.",
                f"Export it with {_TRACE} and {_INFOS}.",
                source.path,
            )
        self.n_samples, *others = self._file.array_shape(_TRACE)
        if others:
            raise bf.unreadable(source.path, "channel", f"{_TRACE} is not one row of samples")
        infos = self._file.read(_INFOS)
        infos = infos if isinstance(infos, dict) else {}
        unit = infos.get("Units")
        self.unit = bf.clean_unit(unit) if isinstance(unit, str) else None
        self.sfreq = _positive(infos.get("SampleRate"))
        if not (self.sfreq and self.unit):
            raise bf.unreadable(source.path, "channel", f"{_INFOS} lacks SampleRate or Units")
        self.resolution = _positive(infos.get("Resolution"))
        pin = re.search(r"pin (\d+)", str(infos.get("ProbeInfo")))
        self.pin = int(pin[1]) if pin else source.number

    def values(self, size: int = _PIECE) -> Iterator[NDArray[np.float64]]:
        return self._file.pieces(_TRACE, size)

    def steps(self, size: int) -> Iterator[NDArray[np.float64]]:
        """The amplifier's own whole numbers, which float32 holds exactly, where there are such."""
        for values in self.values(size):
            steps = values / (self.resolution or 1)
            whole = np.rint(steps)
            yield np.where(np.abs(steps - whole) < 1e-9, whole, steps)

    @property
    def description(self) -> str:
        return f"File channel {self.input.number}, amplifier pin {self.pin}"


def _positive(value: object) -> float:
    number = float(value) if isinstance(value, int | float | np.integer | np.floating) else 0.0
    return number if 0 < number < math.inf else 0.0


@dataclass(frozen=True)
class BlockSource:
    inputs: tuple[Input, ...]

    def open(self) -> BlockSignal:
        return BlockSignal([Trace(source) for source in self.inputs])


class BlockSignal(bf.Signal):
    """The channels at the electrodes' rate. Any other goes beside them, at its own rate."""

    def __init__(self, traces: Sequence[Trace]) -> None:
        self.traces: Mapping[int, Trace] = {trace.input.number: trace for trace in traces}
        self.files = [trace.input.path for trace in traces]
        self.label = re.sub(r"\d+(?=\.mat$)", "*", str(self.files[0]), flags=re.IGNORECASE)
        self._contacts = [trace for trace in traces if trace.input.type in CONTACTS]
        rates = Counter(trace.sfreq for trace in self._contacts or traces)
        self._sfreq = rates.most_common(1)[0][0]
        self._main = [trace for trace in traces if trace.sfreq == self._sfreq]

    def read_header(self) -> bf.Header:
        self._check_contacts()
        channels = [
            bf.Channel(
                t.input.name, t.input.type, t.unit, t.resolution or 1, description=t.description
            )
            for t in self._main
        ]
        shortest = min(self._main, key=lambda trace: trace.n_samples)
        longest = max(trace.n_samples for trace in self._main)
        shortfall = f"channel {shortest.input.number} has {shortest.n_samples} of {longest} samples"
        return bf.Header(
            channels,
            self._sfreq,
            shortest.n_samples,
            "float64",
            shortfall=shortfall if shortest.n_samples < longest else None,
            findings=list(self._notes()),
        )

    def blocks(self, picks: Sequence[int]) -> Iterator[NDArray[np.float64]]:
        spans = list(self.spans(8))
        streams = [self._main[pick].steps(spans[0][1]) for pick in picks]
        for start, stop in spans:
            yield np.stack([next(stream)[: stop - start] for stream in streams])
        for stream in streams:
            next(stream, None)  # A file's checksum is tested when its end is reached.

    def extras(self, recording: bf.Recording) -> Iterable[bf.Recording | bf.Finding]:
        yield from super().extras(recording)
        for number, trace in self.traces.items():
            if trace.sfreq != self._sfreq:
                name = recording.name.replace(recording=f"ch{number}", suffix="", extension="")
                yield bf.Recording(_OwnRate(trace), name)
                yield bf.Finding.info(
                    "beauchamp.own-rate",
                    f"{trace.input.name} runs at {trace.sfreq:g} Hz, the electrodes at "
                    f"{self._sfreq:g} Hz.",
                    f"It is kept at its own rate, in the recording-ch{number}_physio file.",
                )

    def _check_contacts(self) -> None:
        if odd := [trace for trace in self._contacts if trace.sfreq != self._sfreq]:
            raise bf.BidsforgeError(
                "signal.mixed-rates",
                f"This runs at {odd[0].sfreq:g} Hz, and most electrodes at {self._sfreq:g} Hz.",
                f"If it is no electrode, pass --set types.{odd[0].input.number}=MISC.",
                odd[0].input.path,
            )
        for trace in self.traces.values():
            source = trace.input
            if source.by_position and trace.pin != source.number:
                raise bf.BidsforgeError(
                    "beauchamp.ambiguous-label",
                    f"File channel {source.number} is amplifier pin {trace.pin}, so its place in "
                    "the settings file's montage is unknown.",
                    f"Name it with --set labels.{source.number}=LABEL, or in electrodes.csv.",
                    source.path,
                )

    def _notes(self) -> Iterator[bf.Finding]:
        """The amplifier records electrodes in µV and its analog inputs in mV."""
        units = Counter(trace.unit for trace in self._contacts)
        usual = max(units, key=units.__getitem__, default=None)
        for trace in self.traces.values():
            source, is_usual = trace.input, trace.unit == usual
            if source.type in (("AUDIO", "PD") if is_usual else CONTACTS):
                yield bf.Finding.warning(
                    "beauchamp.unlikely-type",
                    f"Channel {source.number} is taken as {source.type}, but is in {trace.unit}, "
                    f"{'like' if is_usual else 'unlike'} most electrodes.",
                    "Check the options audio.channel, diode.channel and types.",
                    source.path,
                )


class _OwnRate(bf.Physio):
    def __init__(self, trace: Trace) -> None:
        self.trace = trace

    def read_header(self) -> bf.PhysioHeader:
        column = {"Description": self.trace.description, "Units": self.trace.unit}
        return bf.PhysioHeader({self.trace.input.name: column}, self.trace.sfreq)

    def blocks(self) -> Iterator[NDArray[np.float64]]:
        return (values[:, None] for values in self.trace.values())
