"""The day of recording. EEGLAB has no field for it, but its importers leave it behind."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from datetime import date
from typing import Any

from bidsforge.privacy.words import ISO_DAY
from bidsforge.readers.eeglab.values import number, records

_MATLAB_TO_ORDINAL = 366
# Exporters that have no date, or have removed it, write this year or an earlier one.
_LAST_PLACEHOLDER_YEAR = 1985


def recording_days(eeg: Mapping[str, Any]) -> frozenset[str]:
    """From BioSig's ``etc.T0``, BrainVision's ``bvtime`` and MFF's ``begintime``."""
    days = set()
    with suppress(IndexError, KeyError, OverflowError, TypeError, ValueError):
        days.add(date(*map(int, eeg["etc"]["T0"][:3])))
    for event in records(eeg.get("event")):
        with suppress(OverflowError, ValueError):
            if stamp := number(event.get("bvtime")):
                days.add(date.fromordinal(int(stamp) - _MATLAB_TO_ORDINAL))
            if match := ISO_DAY.match(str(event.get("begintime"))):
                days.add(date.fromisoformat(match[0]))
    return frozenset(day.isoformat() for day in days if day.year > _LAST_PLACEHOLDER_YEAR)
