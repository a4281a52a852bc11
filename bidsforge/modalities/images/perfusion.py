"""Arterial spin labelling: what each volume is, and what follows from that."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from bidsforge.modalities.images.scan import Scan
from bidsforge.model import Json
from bidsforge.names import BidsName

VOLUME_TYPES = ("control", "label", "m0scan", "deltam", "cbf", "noRF")


def expanded(stated: Sequence[str], volumes: int) -> list[str] | None:
    """One type a volume, from a list whose part after the first M0 scans may be repeated."""
    start = next((n for n, kind in enumerate(stated) if kind != "m0scan"), 0)
    cycle, left = list(stated[start:]), volumes - start
    if not cycle or left < len(cycle) or left % len(cycle):
        return None
    return [*stated[:start], *cycle * (left // len(cycle))]


def implied(types: Sequence[str]) -> Json:
    """The sidecar's values that the volumes' types settle."""
    pairs = min(types.count("control"), types.count("label"))
    return {
        **({"M0Type": "Included"} if "m0scan" in types else {}),
        **({"TotalAcquiredPairs": pairs} if pairs else {}),
    }


def m0_links(names: Mapping[Scan, BidsName]) -> dict[Scan, dict[str, Any]]:
    """Each series gets the M0 scans of its shape that are nearest in the order of ``names``."""
    order, links = list(names), dict[Scan, dict[str, Any]]()
    for scan in (scan for scan in order if names[scan].suffix == "asl"):
        alike = [s for s in order if names[s].suffix == "m0scan" and s.shape == scan.shape]
        for m0 in sorted(alike, key=lambda s: abs(order.index(s) - order.index(scan)))[:1]:
            links[scan] = {"M0Type": "Separate"}
            links.setdefault(m0, {"IntendedFor": []})["IntendedFor"].append(f"bids::{names[scan]}")
    return links
