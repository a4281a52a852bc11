"""What is known of an fNIRS recording before any sample is read."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bidsforge.findings import Finding

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}


@dataclass(frozen=True)
class NirsChannel:
    """One measurement between two optodes, which are named as in the ``Probe``.

    ``kind`` is ``intensity`` or ``dOD`` (optical density), which need a ``wavelength`` in nm, or
    ``HbO`` or ``HbR``. A file that is read may hold others.
    """

    source: str
    detector: str
    kind: str = "intensity"
    wavelength: float | None = None
    unit: str | None = None
    low_cutoff: float | None = None
    high_cutoff: float | None = None
    description: str | None = None
    wavelength_actual: float | None = None
    wavelength_emission_actual: float | None = None


@dataclass(frozen=True)
class Probe:
    """Optode and landmark positions by name, in ``units``, and the wavelengths in nm.

    A template's positions are the same for everybody, rather than measured. Positions with two
    coordinates are a flat layout.
    """

    sources: Mapping[str, Sequence[float]]
    detectors: Mapping[str, Sequence[float]]
    wavelengths: Sequence[float]
    units: str = "mm"
    system: str = "Other"
    description: str | None = None
    landmarks: Mapping[str, Sequence[float]] = field(default_factory=dict)
    is_template: bool = False

    def numbers(self, channel: NirsChannel) -> tuple[int, int]:
        """A channel's source and detector, counted from 1."""
        source, detector = list(self.sources), list(self.detectors)
        return source.index(channel.source) + 1, detector.index(channel.detector) + 1


@dataclass(frozen=True)
class NirsHeader:
    """``sidecar`` holds BIDS values that the source itself states. Samples that are not
    ``evenly_spaced`` have ``sfreq`` as their mean rate. ``shortfall`` says how the source is cut
    short, if it is; ``n_samples`` then counts what is there.
    """

    channels: Sequence[NirsChannel]
    probe: Probe
    sfreq: float
    n_samples: int
    dtype: str = "float64"
    sidecar: Mapping[str, Any] = field(default_factory=dict)
    findings: Sequence[Finding] = ()
    evenly_spaced: bool = True
    shortfall: str | None = None

    @property
    def duration(self) -> float:
        return self.n_samples / self.sfreq

    @property
    def names(self) -> list[str]:
        """As MNE names them: ``S1_D2 760``, ``S1_D2 hbo``, and repeats with ``-0``, ``-1``."""
        names = [self._name(channel) for channel in self.channels]
        numbers = {name: iter(range(n)) for name, n in Counter(names).items() if n > 1}
        return [f"{name}-{next(numbers[name])}" if name in numbers else name for name in names]

    def _name(self, channel: NirsChannel) -> str:
        source, detector = self.probe.numbers(channel)
        light = f"{int(channel.wavelength)}" if channel.wavelength else ""
        kind = "" if channel.kind in ("intensity", "dOD") else channel.kind.lower()
        return " ".join(filter(None, (f"S{source}_D{detector}", light, kind)))


def has_repeats(header: NirsHeader) -> bool:
    """Whether two channels measure the same thing between the same optodes."""
    return len(set(map(header._name, header.channels))) < len(header.channels)
