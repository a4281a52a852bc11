"""Homer: intensities in ``d``, times in ``t``, stimuli in ``s``, the probe in ``SD``."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidsforge.findings import BidsforgeError, Finding, listing, unreadable, withheld
from bidsforge.modalities.ephys.recorded_events import recorded_code
from bidsforge.modalities.nirs.header import METRES, NirsChannel, NirsHeader, Probe
from bidsforge.modalities.nirs.nirs import Nirs
from bidsforge.modalities.nirs.units import length_unit
from bidsforge.modalities.physio import Physio, PhysioHeader
from bidsforge.modalities.sample_columns import Pauses, held_values, rate_and_pauses, seam_events
from bidsforge.model import Event, Events, Recording
from bidsforge.tables.matlab import MatFile

_USED = ("d", "t", "s", "SD", "ml", "CondNames", "aux")
# In metres. The ends are less than a factor of ten apart, so that one unit fits at most.
_USUAL_DISTANCE = (0.007, 0.065)
_AMPLITUDE = {"amplitude": {"Description": "The value in Homer's s; below 0 if it was rejected."}}


class HomerFile(Nirs):
    """The format has no date. ``unit`` is that of the positions, in place of the file's."""

    def __init__(self, path: Path, unit: str | None = None) -> None:
        self.path, self.files, self.unit = path, (path,), unit
        self.mat = MatFile(path)

    @cached_property
    def _timing(self) -> tuple[float, int, Pauses]:
        times = self._array("t").ravel()
        sfreq, pauses = rate_and_pauses(times)
        if not sfreq:
            raise unreadable(self.path, "Homer", "the times in 't' do not increase")
        return sfreq, len(times), pauses

    def _array(self, name: str) -> NDArray[np.float64]:
        return next(self.mat.pieces(name, self.mat.array_shape(name)[-1]))

    def _by_sample(self, name: str) -> NDArray[np.float64]:
        values, n_samples = self._array(name), self._timing[1]
        if values.ndim > 2 or len(values) != n_samples:
            cause = f"'{name}' has the shape {values.shape}, and 't' has {n_samples} times"
            raise unreadable(self.path, "Homer", cause)
        return values.reshape(n_samples, -1)

    def read_header(self) -> NirsHeader:
        design, (sfreq, n_samples, pauses) = self.mat.read("SD"), self._timing
        try:
            probe, channels = self._layout(design)
            apart = statistics.median(
                math.dist(probe.sources[c.source], probe.detectors[c.detector]) for c in channels
            )
        except (ValueError, LookupError, TypeError, AttributeError):
            cause = "'SD' does not give the optodes and wavelength of each channel"
            raise unreadable(self.path, "Homer", cause) from None
        if (shape := self.mat.require("d").shape) != (n_samples, len(channels)):
            cause = f"'d' has the shape {shape}, for {n_samples} times and {len(channels)} channels"
            raise unreadable(self.path, "Homer", cause)
        stated = design.get("SpatialUnit")
        unit, notes = self._length_unit(stated if isinstance(stated, str) else "", apart)
        if others := [name for name in self.mat.variables if name and name not in _USED]:
            notes.append(withheld(f"the variable {name}" for name in others))
        sidecar = {"RecordingType": "discontinuous"} if pauses else {}
        probe = replace(probe, units=unit)
        return NirsHeader(channels, probe, sfreq, n_samples, sidecar=sidecar, findings=notes)

    def _layout(self, design: Any) -> tuple[Probe, list[NirsChannel]]:
        lights = np.ravel(design["Lambda"]).astype(float).tolist()
        sources, detectors = _optodes("S", design["SrcPos"]), _optodes("D", design["DetPos"])
        listed = design["MeasList"] if "MeasList" in design else self.mat.read("ml")
        by_number = dict(enumerate(lights, 1))
        channels = [
            NirsChannel(f"S{source}", f"D{detector}", wavelength=by_number[light])
            for source, detector, _, light in np.atleast_2d(listed).astype(int).tolist()
        ]
        description = "The probe as it was designed in Homer."
        return Probe(
            sources, detectors, lights, description=description, is_template=True
        ), channels

    def _length_unit(self, stated: str, apart: float) -> tuple[str, list[Finding]]:
        """Early files state no unit and are in cm, and Homer often gave them mm on saving."""
        shortest, longest = _USUAL_DISTANCE
        likely = [unit for unit, metres in METRES.items() if shortest <= apart * metres <= longest]
        unit, fix = length_unit(stated), "Set reader.length_unit to mm, cm or m."
        if self.unit or unit in likely:
            return self.unit or unit, []
        if unit in METRES:
            message = f"A channel's optodes are typically {apart:.3g} {unit} apart."
            fix = f"They are kept so. If the unit is {listing(likely) or 'another'}: {fix}"
            return unit, [Finding.warning("homer.length-unit", message, fix)]
        message = f"The positions have no known unit, and optodes are typically {apart:.3g} apart."
        if not likely:
            raise BidsforgeError("homer.length-unit", message, fix, self.path)
        fix = f"They are taken as {likely[0]}. If they are not: {fix}"
        return likely[0], [Finding.warning("homer.length-unit", message, fix)]

    def blocks(self) -> Iterator[NDArray[np.float64]]:
        """MATLAB stores one channel after another, so the array is read whole."""
        samples = self._by_sample("d")
        return (samples[start:stop] for start, stop in self.spans())

    def markers(self) -> Events:
        if "s" not in self.mat.variables or not np.size(self.mat.read("s")):
            return Events()
        sfreq, columns = self.header.sfreq, self._by_sample("s").T
        marks = [
            (name, first / sfreq, length / sfreq if length > 1 else 0.0, value)
            for name, column in zip(self._conditions(len(columns)), columns, strict=True)
            for first, length, value in held_values(column)
        ]
        is_plain = all(value == 1 for *_, value in marks)
        rows = [
            Event(onset, span, name, recorded_code(name), {} if is_plain else {"amplitude": value})
            for name, onset, span, value in marks
        ]
        return Events(rows, {} if is_plain else _AMPLITUDE)

    def _conditions(self, count: int) -> Sequence[str]:
        stated = self.mat.read("CondNames") if "CondNames" in self.mat.variables else []
        names = stated if isinstance(stated, list) else np.atleast_1d(stated).tolist()
        if names and len(names) != count:
            cause = f"'CondNames' has {len(names)} names, and 's' {count} columns"
            raise unreadable(self.path, "Homer", cause)
        given = [name.strip() if isinstance(name, str) else "" for name in names] or [""] * count
        return [name or str(number) for number, name in enumerate(given, 1)]

    def events(self, recording: Recording) -> Events:
        return super().events(recording) + seam_events(self._timing[2], self.header.sfreq)

    def extras(self, recording: Recording) -> Iterable[Recording | Finding]:
        yield from super().extras(recording)
        aux = self.mat.variables.get("aux")
        if not aux or not np.size(self.mat.read("aux")):
            return
        if not aux.is_numeric or len(aux.long_axes) > 2 or aux.long_axes[0] != self._timing[1]:
            yield withheld(["the variable aux, which has no row for each sample"])
        elif np.ptp(np.nan_to_num(values := self._by_sample("aux")), axis=0).any():
            yield Recording(
                _Aux(values, self.header.sfreq), recording.name.replace(recording="aux")
            )
            if not self.markers().rows:
                message = "It marks no stimuli. Any triggers in 'aux' are kept as samples only."
                fix = "To make events of them, mark the stimuli in Homer."
                yield Finding.warning("homer.no-stimuli", message, fix)


class _Aux(Physio):
    is_exact = True

    def __init__(self, values: NDArray[np.float64], sfreq: float) -> None:
        self.values, self.sfreq = values, sfreq

    def read_header(self) -> PhysioHeader:
        numbers = range(1, self.values.shape[1] + 1)
        columns = {f"aux{n}": {"Description": f"Column {n} of Homer's aux."} for n in numbers}
        return PhysioHeader(columns, self.sfreq)

    def blocks(self) -> Iterator[NDArray[np.float64]]:
        yield self.values


def _optodes(letter: str, positions: Any) -> dict[str, list[float]]:
    rows = np.atleast_2d(positions).astype(float).tolist()
    return {f"{letter}{number}": row for number, row in enumerate(rows, 1)}
