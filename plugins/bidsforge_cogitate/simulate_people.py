"""Simulated demographics, under the workbook's headings and with its spellings."""

from __future__ import annotations

import json
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bidsforge import testing
from bidsforge_cogitate.demographics import SHEETS

_IQ = ("109, FSIQ", ">70, WISC", "79, VCI; 62, POI", "VCI: 114   POI: 96\nWMI: 90")


def write_demographics(
    root: Path, modality: str, ids: Sequence[str], seed: int, failed: Collection[str] = ()
) -> Path:
    """The release's JSON. Everyone meets the inclusion criteria; ``failed`` are declared so."""
    rng = np.random.default_rng(seed)
    people = [
        _person(rng, label, has_failed=label in failed) | _own_columns(rng, modality, number)
        for number, label in enumerate(ids)
    ]
    path = root / "metadata" / f"subjects_demographics_{SHEETS[modality].upper()}.json"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(json.dumps(people, indent=2).encode())
    return path


def _person(rng: np.random.Generator, label: str, *, has_failed: bool) -> dict[str, Any]:
    def any_of(*values: object) -> object:
        return values[rng.integers(len(values))]

    return {
        "Participant_ID": label,
        "Sex": any_of("F", "M"),
        "Age": int(rng.integers(18, 36)),
        "Handedness": any_of("right", "Right"),
        "Included in MSP": "no" if has_failed else "yes",
        "QC status (passed/not)": "not" if has_failed else "passed",
        "if NOT (in QC status) QC rejection reason": "behaviour" if has_failed else None,
        "weight": int(rng.integers(110, 210)),
        "height": int(rng.integers(60, 76)),
        "primary_language": any_of("English", "Chinese ", "Dutch"),
        "colorblind": any_of(0, "false", False),
        "visualcorrection": any_of("none", "contacts", "contact lens"),
        "eyedominance": any_of("left", "right"),
        "eyechartresults": any_of(2020, "2020", "2025"),
    }


def _own_columns(rng: np.random.Generator, modality: str, number: int) -> dict[str, Any]:
    if modality == "ieeg":
        return {
            "Electrode Scheme": ("Stereo", "Subdural grid & Strips")[number % 2],
            "Number of Implanted Electrodes": int(rng.integers(70, 200)),
            "Implant hemisphere": ("left", "both", "right")[number % 3],
            "IQ [value, test]": _IQ[number % len(_IQ)],
            "epilepsy_family_history": f"As told by {testing.PLANTED_NAME}",
        }
    internal = {"subject_xnat": f"{testing.PLANTED_NAME}_{number}"} if modality == "fmri" else {}
    return {"phase": ("optimization", "replication")[number % 2], **internal}
