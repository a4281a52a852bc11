"""A BrainVision header's channels and electrodes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bidsforge.findings import Finding, listing, unreadable
from bidsforge.modalities.ephys.channel_facts import clean_unit, numbering_findings, unique_names
from bidsforge.modalities.ephys.channel_types import type_from_label
from bidsforge.modalities.ephys.electrodes import HEAD_RADIUS, NO_POSITIONS
from bidsforge.modalities.ephys.position_files import Point
from bidsforge.model import Channel, Electrodes
from bidsforge.readers.brainvision import comment as free_text
from bidsforge.readers.brainvision.sections import Sections, number, split_fields


def read_channels(
    sections: Sections, comment: str, count: int, path: Path
) -> tuple[list[Channel], list[Finding]]:
    numbers = range(1, count + 1)
    if any(f"ch{n}" not in sections.get("channel infos", {}) for n in numbers):
        raise unreadable(path, "BrainVision", f"it does not list all {count} channels")
    filters = free_text.channel_filters(comment)
    channels = [_channel(sections, n, filters.get(n, free_text.Filters()), path) for n in numbers]
    labels = [channel.name for channel in channels]
    names = unique_names(labels)
    findings = list(numbering_findings(labels, names))
    unread = [names[n - 1] for n in numbers if n not in filters]
    if unread and free_text.has_filter_table(comment):
        message = f"The header's filter table has no readable row for {listing(unread, 3)}."
        fix = "Read it in the source, and state low_cutoff and high_cutoff under 'channels'."
        findings.append(Finding.warning("channels.unknown-filter", message, fix))
    return [replace(c, name=name) for c, name in zip(channels, names, strict=True)], findings


def _channel(sections: Sections, n: int, band: free_text.Filters, path: Path) -> Channel:
    entry = split_fields(sections["channel infos"][f"ch{n}"], 4)
    name, reference, resolution, stated = map(str.strip, entry)
    scale = number(resolution or "1", f"the resolution of Ch{n}", path)
    if scale == 0:
        raise unreadable(path, "BrainVision", f"the resolution of Ch{n} is 0")
    # The format defines a blank unit as µV, and means degrees by C.
    unit = clean_unit({"": "µV", "C": "oC"}.get(stated, stated))
    return Channel(
        *(name, type_from_label(name, unit), unit, scale),
        low_cutoff=band.low_cutoff,
        high_cutoff=band.high_cutoff,
        notch=band.notch,
        reference=reference or None,
        spherical=_spherical(sections, n, path),
    )


def _spherical(sections: Sections, n: int, path: Path) -> Point | None:
    entry = sections.get("coordinates", {}).get(f"ch{n}")
    if not entry:
        return None
    radius, theta, phi = (number(p, f"a coordinate of Ch{n}", path) for p in split_fields(entry, 3))
    return radius, theta, phi


def read_electrodes(channels: Sequence[Channel], comment: str) -> Electrodes | None:
    """A radius of 0 means no position, and 1 an ideal one; any other is in millimetres."""
    placed = {c.name: c.spherical for c in channels if c.spherical and c.spherical[0]}
    impedances = free_text.impedances(comment)
    columns = {"impedance": impedances} if impedances else {}
    if not placed:
        return replace(NO_POSITIONS, columns=columns) if impedances else None
    said = "The coordinates of the BrainVision header."
    if any(radius == 1 for radius, _, _ in placed.values()):
        said += f" Ideal ones, not measured, are put on a sphere of {HEAD_RADIUS:g} mm."
    positions = {name: _cartesian(*spherical) for name, spherical in placed.items()}
    return Electrodes(positions, "CapTrak", "mm", said, columns)


def _cartesian(radius: float, theta: float, phi: float) -> Point:
    radius = HEAD_RADIUS if radius == 1 else radius
    across, up = radius * math.sin(math.radians(theta)), radius * math.cos(math.radians(theta))
    right, front = across * math.cos(math.radians(phi)), across * math.sin(math.radians(phi))
    return round(right, 4), round(front, 4), round(up, 4)
