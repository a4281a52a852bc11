"""What SNIRF allows, but MNE, and so mne-bids, refuses or misreads."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator

from bidsforge.findings import Finding, listing
from bidsforge.modalities.nirs.header import NirsHeader
from bidsforge.modalities.nirs.units import PORTABLE, data_unit

_KINDS = re.compile(r"intensity|dOD|HbO|HbR|moment[012]|bin.+")


def not_portable(cause: str) -> Finding:
    message = f"MNE and mne-bids will refuse or misread this file: {cause}."
    return Finding.warning("nirs.not-portable", message, "Read it with a SNIRF library.")


def rejects_channel_table(header: NirsHeader) -> bool:
    """mne-bids sets the type of each channel in the table, which MNE refuses for these."""
    return any(re.fullmatch(r"moment[02]|bin.+", channel.kind) for channel in header.channels)


def findings(header: NirsHeader) -> Iterator[Finding]:
    return map(not_portable, _causes(header))


def _causes(header: NirsHeader) -> Iterator[str]:
    kinds = {channel.kind for channel in header.channels}
    units = {data_unit(channel.unit) for channel in header.channels}
    if foreign := sorted(kind for kind in kinds if not _KINDS.fullmatch(kind)):
        yield f"it holds {listing(foreign)}"
    elif len(header.probe.wavelengths) < 2:
        yield "its probe has fewer than two wavelengths"
    elif not _is_paired(header):
        yield "its pairs of optodes do not all have each wavelength, or both HbO and HbR"
    if unknown := sorted(unit for unit in units if unit and not PORTABLE.fullmatch(unit)):
        yield f"they do not know the unit {listing(unknown)}"
    elif len(units) > 1:
        yield "they scale every channel by the unit of the first"


def _is_paired(header: NirsHeader) -> bool:
    measured = defaultdict(set)
    for channel in header.channels:
        if channel.kind in ("intensity", "dOD", "HbO", "HbR"):
            measured[channel.source, channel.detector].add((channel.kind, channel.wavelength))
    sets = set(map(frozenset, measured.values()))
    return len(sets) <= 1 and all(len(found) > 1 for found in sets)
