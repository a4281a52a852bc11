"""A SNIRF file's optodes and landmarks, and what each channel measured between them."""

from __future__ import annotations

import math
import re
import statistics
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bidsforge.findings import Finding
from bidsforge.modalities.nirs.header import METRES, NirsChannel, Probe
from bidsforge.modalities.nirs.snirf_writer import INTENSITY, PROCESSED
from bidsforge.modalities.nirs.units import length_unit

Fields = Mapping[str, Any]

_GATED, _MOMENTS = 201, 301
_RAW_KINDS = {INTENSITY: "intensity", 51: "fluorescence"}
_DESCRIPTIONS = {
    101: "Frequency domain: AC amplitude",
    102: "Frequency domain: phase",
    151: "Frequency domain: fluorescence amplitude",
    152: "Frequency domain: fluorescence phase",
    _GATED: "Time domain: gated amplitude",
    251: "Time domain: gated fluorescence amplitude",
    _MOMENTS: "Time domain: moment of the times of flight",
    351: "Time domain: moment of the fluorescence",
    401: "Diffuse correlation: g2",
    410: "Diffuse correlation: blood flow index",
}
_LABELS = {label.lower(): label for label in ("HbO", "HbR", "HbT", "dOD", "mua")}
_PER_WAVELENGTH = ("dOD", "mua", "musp", "HRF dOD", "dMean", "dVar", "dSkew")
_MNE_HEAD_FRAME = 4
_PLAUSIBLE_METRES = (0.002, 0.2)


def read_probe(probe: Fields, tags: Fields) -> Probe:
    solid = [probe.get(f"{kind}Pos3D") for kind in ("source", "detector")]
    # Programs that have only a flat layout fill the other positions with zeros.
    is_blank = "sourcePos2D" in probe and not any(
        positions is not None and np.nan_to_num(positions).any() for positions in solid
    )
    size = 2 if is_blank or any(positions is None for positions in solid) else 3
    sources = _points(probe[f"sourcePos{size}D"], probe.get("sourceLabels"), "S", size)
    detectors = _points(probe[f"detectorPos{size}D"], probe.get("detectorLabels"), "D", size)
    if sources.keys() & detectors.keys():  # A name stands once in optodes.tsv.
        sources = _points(list(sources.values()), None, "S", size)
        detectors = _points(list(detectors.values()), None, "D", size)
    unit = length_unit(tags.get("LengthUnit"))
    return Probe(
        sources,
        detectors,
        probe["wavelengths"].astype(np.float64).ravel().tolist(),
        unit if unit in METRES else "n/a",
        *_system(probe, tags.get("MNE_coordFrame") if size == 3 else None),
        _landmarks(probe),
    )


def _system(probe: Fields, mne_frame: object) -> tuple[str, str | None]:
    """BIDS's keyword, and a description, which keeps a name that BIDS does not have."""
    name, description = (
        str(probe[key].ravel()[0]) if key in probe else ""
        for key in ("coordinateSystem", "coordinateSystemDescription")
    )
    if not name:
        return "CapTrak" if mne_frame == _MNE_HEAD_FRAME else "Other", description or None
    from bidsschematools.schema import load_schema

    keywords = load_schema().objects.metadata.NIRSCoordinateSystem.enum
    if spelt := [keyword for keyword in keywords if keyword.lower() == name.lower()]:
        return name if name in spelt else spelt[0], description or None
    return "Other", ": ".join(filter(None, (name, description)))


def _points(positions: Any, labels: Any, prefix: str, size: int) -> dict[str, list[float]]:
    """By label; by number where the labels do not tell the points apart."""
    table = np.atleast_2d(positions).astype(np.float64)
    if table.shape[1] not in (size, 3):
        raise ValueError(f"positions have {table.shape[1]} coordinates, not {size}")
    rows = table[:, :size].tolist()
    names = [] if labels is None else [str(label) for label in labels.ravel()]
    if not len(rows) == len(names) == len(set(names) - {""}):
        names = [f"{prefix}{number}" for number in range(1, len(rows) + 1)]
    return dict(zip(names, rows, strict=True))


def _landmarks(probe: Fields) -> dict[str, list[float]]:
    if "landmarkPos3D" not in probe or "landmarkLabels" not in probe:
        return {}
    rows, labels = np.atleast_2d(probe["landmarkPos3D"]).tolist(), probe["landmarkLabels"].ravel()
    # A fourth column is the number of the point's label, and 0 for none.
    numbered = ((row[3] if len(row) > 3 else n, row[:3]) for n, row in enumerate(rows, 1))
    return {
        str(labels[int(n) - 1]): position
        for n, position in numbered
        if 1 <= n <= len(labels) and labels[int(n) - 1] and all(map(math.isfinite, position))
    }


def processed_label(label: str) -> str:
    """As the specification spells it, which MNE insists on."""
    return _LABELS.get(label.lower(), label)


def read_channel(entry: Fields, probe: Probe, stated: Fields) -> NirsChannel:
    """``stated`` has the probe's fields, which a channel's ``dataTypeIndex`` points into."""

    def pick(items: Iterable[Any], key: str) -> Any:
        if not 1 <= int(entry[key]) <= len(choices := list(items)):
            raise IndexError(f"{key} {int(entry[key])} is not in the probe")
        return choices[int(entry[key]) - 1]

    code = int(entry["dataType"])
    if code == PROCESSED:
        kind = processed_label(entry["dataTypeLabel"])
    elif code == _MOMENTS and "momentOrders" in stated:
        kind = f"moment{int(pick(stated['momentOrders'].ravel(), 'dataTypeIndex'))}"
    elif code == _GATED and "timeDelays" in stated:
        kind = f"bin{float(pick(stated['timeDelays'].ravel(), 'dataTypeIndex'))}"
    else:
        kind = _RAW_KINDS.get(code) or f"type{code}-{int(entry.get('dataTypeIndex', 1))}"
    has_light = code != PROCESSED or kind in _PER_WAVELENGTH
    return NirsChannel(
        pick(probe.sources, "sourceIndex"),
        pick(probe.detectors, "detectorIndex"),
        kind,
        pick(probe.wavelengths, "wavelengthIndex") if has_light else None,
        re.sub("^[uμ](?=V|M|mol)", "µ", str(entry.get("dataUnit", ""))) or None,
        description=_DESCRIPTIONS.get(code),
        wavelength_actual=_measured(entry.get("wavelengthActual")),
        wavelength_emission_actual=_measured(entry.get("wavelengthEmissionActual")),
    )


def _measured(wavelength: object) -> float | None:
    """Programs write 0 or NaN for one that they do not know."""
    return wavelength if isinstance(wavelength, int | float) and 0 < wavelength < math.inf else None


def unit_findings(probe: Probe, channels: Sequence[NirsChannel], tags: Fields) -> Iterator[Finding]:
    unit = length_unit(tags.get("LengthUnit"))
    if unit not in METRES:
        message = f"Its LengthUnit is '{unit}', which BIDS and MNE do not take; it is given as n/a."
        yield Finding.warning("snirf.units", message, "Export the positions in m, cm or mm.")
        return
    ends = [(probe.sources[c.source], probe.detectors[c.detector]) for c in channels]
    apart = statistics.median(math.dist(*pair) for pair in ends)
    shortest, longest = (metres / METRES[unit] for metres in _PLAUSIBLE_METRES)
    if len(ends[0][0]) == 3 and (apart < shortest or apart > longest):
        message = f"A channel's optodes are typically {apart:.3g} {unit} apart, which is unlikely."
        yield Finding.warning("snirf.units", message, "They are kept. Check the file's LengthUnit.")
