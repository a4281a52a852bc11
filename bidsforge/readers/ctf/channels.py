"""What the sensor records of a ``.res4`` say in the terms of BIDS."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from bidsforge.modalities.ephys.channel_types import type_from_label
from bidsforge.model import Channel
from bidsforge.readers.ctf.res4 import Res4

#: The type and unit of each of CTF's kinds of sensor.
_KINDS: dict[int, tuple[str, str | None]] = {
    **{0: ("MEGREFMAG", "T"), 4: ("MEGMAG", "T")},
    **dict.fromkeys((1, 2, 3), ("MEGREFGRADAXIAL", "T")),
    **dict.fromkeys((5, 6, 7), ("MEGGRADAXIAL", "T")),
    **dict.fromkeys((8, 9, 21), ("EEG", "V")),
    **dict.fromkeys((11, 20), ("TRIG", None)),
    **{10: ("ADC", "A"), 13: ("HLU", "m"), 14: ("DAC", "V"), 17: ("SYSCLOCK", "s")},
    **{18: ("ADC", "V"), 19: ("ADC", "V"), 26: ("HLU", None), 27: ("HLU", None)},
    28: ("FITERR", None),
}
_LOW_PASS, _HIGH_PASS, _NOTCH = 1, 2, 3


def without_serial(name: str) -> str:
    """``MLC11`` of ``MLC11-4304``, as the list of bad channels has it."""
    return name.partition("-")[0]


def read_channels(res4: Res4, names: Sequence[str], bad: Collection[str]) -> list[Channel]:
    hertz = {f.kind: f.hertz for f in res4.filters}
    channels = []
    for name, sensor in zip(names, res4.sensors, strict=True):
        kind, unit = _KINDS.get(int(sensor["type"]), ("MISC", None))
        filters = hertz if kind.startswith(("MEG", "EEG")) else {}
        if kind == "MEGREFGRADAXIAL" and _is_planar(sensor["dewar"]):
            kind = "MEGREFGRADPLANAR"
        gain = float(sensor["proper_gain"]) * float(sensor["q_gain"])
        channels.append(
            Channel(
                name,
                (type_from_label(name, unit) or kind) if kind == "EEG" else kind,
                unit,
                1 / gain if 1e-300 < abs(gain) < np.inf else 1.0,
                low_cutoff=filters.get(_HIGH_PASS),
                high_cutoff=filters.get(_LOW_PASS),
                notch=filters.get(_NOTCH),
                status="bad" if name in bad or without_serial(name) in bad else None,
            )
        )
    return channels


def _is_planar(coils: Any) -> bool:
    """Whether its two coils lie side by side."""
    apart = coils["position"][0] - coils["position"][1]
    return bool(abs(apart @ coils["normal"][0]) < 1e-3 * np.linalg.norm(apart))


def sidecar(res4: Res4, channels: Sequence[Channel]) -> dict[str, Any]:
    pairs = zip(res4.sensors["gradient"].tolist(), channels, strict=True)
    grades = {grade for grade, channel in pairs if channel.type == "MEGGRADAXIAL"}
    values: dict[str, Any] = {
        "Manufacturer": "CTF",
        "ContinuousHeadLocalization": any(channel.type == "HLU" for channel in channels),
    }
    if len(grades) == 1 and (grade := grades.pop()):
        values["SoftwareFilters"] = {"SpatialCompensation": {"GradientOrder": grade}}
    return values
