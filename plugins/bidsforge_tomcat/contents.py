"""A feed as EEG, fNIRS, physiology or gaze. Timestamps are read in the job, not at planning."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

import bidsforge as bf
from bidsforge_tomcat import facts, timing
from bidsforge_tomcat.events import INTERPOLATED
from bidsforge_tomcat.release import Array, Feed, Span, moment

PROBE = bf.Probe(
    facts.SOURCES,
    facts.DETECTORS,
    facts.WAVELENGTHS,
    description="The montage's positions on the ICBM152 template, the same for everybody.",
    landmarks=facts.FIDUCIALS,
    is_template=True,
)
#: Each physiological column's name in BIDS, the key of its unit, and its description.
PHYSIOLOGY = {
    "aux_ekg": ("cardiac", "ekg", "The electrocardiogram."),
    "aux_gsr": ("skin_conductance", "gsr", "The GSR sensor's voltage; no factor to µS is known."),
    "ekg": ("cardiac", "ekg", "The electrocardiogram, as the release cleaned it."),
    "heart_rate": ("heart_rate", "", "The heart rate, as the release computed it."),
    "gsr": ("skin_conductance", "gsr", "The GSR sensor's voltage, as the release cleaned it."),
}
_VOLTS = {"V": 1.0, "mV": 1e-3, "µV": 1e-6, "uV": 1e-6}
# From a flat line to a loose electrode; a wrong prefix is off by a thousand or a million.
_PLAUSIBLE_EEG_VOLTS = (1e-7, 5e-2)


@dataclass(frozen=True)
class Cut:
    """Some columns of a feed during one task, to be opened as ``kind``.

    ``origin`` is the time from which a physio file's StartTime counts. ``measured`` is the raw
    feed behind a filtered one.
    """

    kind: type[Samples]
    feed: Feed
    columns: Sequence[str]
    units: Mapping[str, str]
    span: Span
    label: str
    origin: float = field(default=0.0, metadata=bf.PRIVATE)
    measured: Feed | None = None

    def open(self) -> bf.Content:
        return self.kind(self)


class Samples(bf.Content):
    """What the four kinds share: the grid, and what it shows."""

    def __init__(self, cut: Cut) -> None:
        self.cut, self.label, self.start = cut, cut.label, moment(cut.feed.first)

    def resolve(self, recording: bf.Recording) -> bf.BidsName:
        """The plan gives the full name, since the header costs a pass over the timestamps."""
        return recording.name

    @cached_property
    def grid(self) -> bf.SampleGrid:
        return timing.measure(self.cut.feed)

    def rows(self, columns: Sequence[str]) -> Iterator[NDArray[np.float32]]:
        blocks = self.grid.fill(values for _, values in self.cut.feed.chunks(columns))
        return (block.astype(np.float32) for block in blocks)

    def facts(self) -> dict[str, Any]:
        share = sum(run.count for run in self.grid.runs) / self.grid.sfreq / self.cut.span.duration
        return {"TaskCoverage": round(min(share, 1.0), 4)}

    def stretches(self) -> bf.Events:
        rows = [bf.Event(*gap, bf.SKIP) for gap in timing.gaps(self.grid)]
        return bf.Events([*rows, *(bf.Event(*gap, INTERPOLATED) for gap in self._unmeasured())])

    def _unmeasured(self) -> Iterator[tuple[float, float]]:
        if (raw := self.cut.measured) is None:
            return
        grid, lead = timing.measure(raw), raw.first - self.cut.feed.first
        end, length = lead + grid.n_samples / grid.sfreq, self.grid.n_samples / self.grid.sfreq
        slack = 2 / min(grid.sfreq, self.grid.sfreq)
        if lead > slack:
            yield 0.0, lead
        yield from ((max(0.0, lead + onset), duration) for onset, duration in timing.gaps(grid))
        if length - end > slack:
            yield end, length - end

    def findings(self) -> Iterator[bf.Finding]:
        grid = self.grid
        lost = self.cut.span.duration - grid.n_samples / grid.sfreq
        if gaps := timing.gaps(grid):
            yield bf.Finding.warning(
                "tomcat.gap",
                f"{bf.plural(len(gaps), 'gap')} of {sum(gap[1] for gap in gaps):.3g} s in all, "
                f"the first at {gaps[0][0]:.3f} s.",
                "Missing samples are NaN, so that later ones keep their time.",
            )
        if lost > max(2 / grid.sfreq, 0.1):
            message = f"It starts late or ends early, and misses {lost:.3g} s of the task."
            yield bf.Finding.warning("tomcat.partial", message, "Check TaskCoverage before use.")
        if not grid.is_steady:
            yield self._uneven(
                f"Its timestamps stray up to {grid.stray * 1000:.3g} ms from an even "
                f"{grid.sfreq:g} Hz."
            )

    def _uneven(self, message: str) -> bf.Finding:
        fix = "Events and other people's files are aligned no better than that."
        return bf.Finding.warning("tomcat.uneven-clock", message, fix)


class Eeg(Samples, bf.Signal):
    def read_header(self) -> bf.Header:
        cut, grid = self.cut, self.grid
        return bf.Header(
            [bf.Channel(facts.EEG[column], "EEG", cut.units["eeg"]) for column in cut.columns],
            grid.sfreq,
            grid.n_samples,
            sidecar=self.facts(),
            findings=[*self.findings(), *self._implausible()],
        )

    def blocks(self, picks: Sequence[int]) -> Iterator[NDArray[np.float32]]:
        return (block.T for block in self.rows([self.cut.columns[pick] for pick in picks]))

    def markers(self) -> bf.Events:
        return self.stretches()

    def _implausible(self) -> Iterator[bf.Finding]:
        unit, (low, high) = self.cut.units["eeg"], _PLAUSIBLE_EEG_VOLTS
        spreads = next(self.cut.feed.chunks(self.cut.columns))[1].std(axis=0)
        spreads = spreads[spreads > 0]
        if len(spreads) and not low < np.median(spreads) * _VOLTS[unit] < high:
            yield bf.Finding.warning(
                "tomcat.units",
                f"The EEG varies by {np.median(spreads):.3g} {unit}, which is implausible.",
                "The release states no units. If these are wrong, pass --set units.eeg=V or µV.",
            )


class Fnirs(Samples, bf.Nirs):
    def read_header(self) -> bf.NirsHeader:
        channels = [self._channel(*column.upper().split("_")) for column in self.cut.columns]
        grid, findings = self.grid, list(self.findings())
        return bf.NirsHeader(
            channels, PROBE, grid.sfreq, grid.n_samples, "float32", self.facts(), findings
        )

    def _channel(self, source: str, detector: str, measure: str) -> bf.NirsChannel:
        if measure.startswith("RAW"):
            unit = self.cut.units["intensity"]
            return bf.NirsChannel(source, detector, wavelength=int(measure[3:]), unit=unit)
        return bf.NirsChannel(source, detector, f"Hb{measure[2]}", unit=self.cut.units["hb"])

    def blocks(self) -> Iterator[NDArray[np.float32]]:
        return self.rows(self.cut.columns)

    def markers(self) -> bf.Events:
        return self.stretches()


class Physiology(Samples, bf.Physio):
    def read_header(self) -> bf.PhysioHeader:
        start = round(self.cut.feed.first - self.cut.origin, 6)
        return bf.PhysioHeader(self.described(), self.grid.sfreq, start, self.facts())

    def described(self) -> dict[str, dict[str, str]]:
        return {
            name: {"Description": text, "Units": self.cut.units.get(unit, "1/min")}
            for name, unit, text in map(PHYSIOLOGY.__getitem__, self.cut.columns)
        }

    def blocks(self) -> Iterator[NDArray[Any]]:
        return self.rows(self.cut.columns)

    def extras(self, recording: bf.Recording) -> Iterator[bf.Finding]:
        # Raw EKG and GSR share the EEG's timestamps, whose findings are not repeated.
        return iter(()) if set(self.cut.columns) <= set(facts.AUX) else self.findings()


class Gaze(Physiology):
    """Gaze comes at an uneven pace, so each row keeps its own timestamp."""

    def described(self) -> dict[str, dict[str, str]]:
        time = {"Description": "The sample's own time, counted as StartTime is.", "Units": "s"}
        return {"timestamp": time, **dict(map(_gaze_column, self.cut.columns))}

    def blocks(self) -> Iterator[Array]:
        chunks = self.cut.feed.chunks(self.cut.columns)
        return self.grid.fill(
            np.column_stack([np.round(times - self.cut.origin, 6), values])
            for times, values in chunks
        )

    def _uneven(self, message: str) -> bf.Finding:
        fix = "Take times from the timestamp column, not from the row number."
        return bf.Finding.info("tomcat.uneven-gaze", message, fix)


def _gaze_column(column: str) -> tuple[str, dict[str, str]]:
    if column.startswith("norm_pos"):
        text = "Gaze in the head-worn camera's image, from 0 at the bottom left to 1."
        return f"{column[-1]}_coordinate", {"Description": text, "Units": "arbitrary"}
    if column == "confidence":
        return column, {"Description": "Pupil Capture's confidence, from 0 to 1."}
    unit = "pixel" if column.endswith("2d") else "mm" if "3d" in column else "arbitrary"
    return column, {"Description": f"Pupil Capture's {column}.", "Units": unit}
