"""What BIDS wants and headers state, but dcm2niix leaves out of its sidecar."""

from __future__ import annotations

import math
from typing import Any

from bidsforge.modalities.images.kinds.physics import Physics
from bidsforge.modalities.images.scan import time_of_day
from bidsforge.model import Json

_DAY = 24 * 3600
_PET_UNITS = {"BQML": "Bq/mL", "GML": "g/mL", "CNTS": "counts"}
_LABELLING = {"PSEUDOCONTINUOUS": "PCASL", "CONTINUOUS": "CASL", "PULSED": "PASL"}


def stated_metadata(physics: Physics) -> Json:
    """None withdraws a value of dcm2niix's. ``physics`` is that of the image's own first file."""
    if physics.fields.get("Modality") == "PT":
        return _of_pet(physics)
    return _of_spin_labelling(physics) if physics.is_spin_labelled else {}


def hertz(physics: Physics) -> Json:
    """Philips' own values are the displayed ones over two slopes, which cancel in a map."""
    slopes = physics.number("RescaleSlope") * physics.number("(2005,100E)")
    is_displayed = physics.vendor != "PHILIPS" or math.isclose(slopes, 1, rel_tol=0.01)
    is_hertz = physics.fields.get("RescaleType", "").lower() == "hz"
    return {"Units": "Hz"} if is_hertz and is_displayed else {}


def _of_spin_labelling(physics: Physics) -> Json:
    stated: dict[str, Any] = {}
    if kind := _LABELLING.get(physics.fields.get("ArterialSpinLabelingContrast", "")):
        stated["ArterialSpinLabelingType"] = kind
    # Only Siemens' own sequences keep their settings here; 1 is none.
    mode = physics.number("sAsl.ulSuppressionMode")
    if mode and physics.runs("%SiemensSeq%"):
        stated["BackgroundSuppression"] = mode > 1
    if physics.number("sAsl.ulDelayArraySize") > 1:
        stated["PostLabelingDelay"] = None  # One for each volume is needed.
    return stated


def _of_pet(physics: Physics) -> Json:
    """dcm2niix counts a PET's times from the start of its series."""
    fields = physics.fields
    zero = time_of_day(fields.get("SeriesTime", ""), None)
    stamp = fields.get("RadiopharmaceuticalStartDateTime", "")[8:]
    injected = time_of_day(fields.get("RadiopharmaceuticalStartTime", stamp), None)
    stated: dict[str, Any] = {"TimeZero": f"{zero:%H:%M:%S}"} if zero else {}
    if zero and injected:
        stated["InjectionStart"] = math.remainder((injected - zero).total_seconds(), _DAY)
    if units := _PET_UNITS.get(fields.get("Units", "")):
        stated["Units"] = units
    return stated
