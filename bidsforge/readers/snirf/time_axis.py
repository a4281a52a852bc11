"""Where a SNIRF file's times count from, and in which unit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, Self

import numpy as np

from bidsforge.findings import unreadable
from bidsforge.readers.snirf.fields import member, only

#: A time axis that starts later than this many seconds counts from 1970, so it holds the date.
UNIX_TIME = 1e8
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "unknown": 1.0}


@dataclass(frozen=True)
class TimeAxis:
    """A unit lasts ``seconds``. The first sample is ``origin`` seconds along, at ``start``."""

    seconds: float
    origin: float
    start: datetime | None

    @classmethod
    def read(cls, nirs: Any, tags: Mapping[str, Any], path: Path) -> Self:
        if (unit := tags.get("TimeUnit", "unknown")) not in _SECONDS:
            raise unreadable(path, "SNIRF", f"its TimeUnit is '{unit}'")
        origin = float(np.ravel(member(only(nirs, "data", path), "time")[0])[0]) * _SECONDS[unit]
        if not abs(origin) < 1e10:
            raise unreadable(path, "SNIRF", "its first time is not a plausible number of seconds")
        zero = datetime(1970, 1, 1) if origin > UNIX_TIME else _stated_start(tags)
        return cls(_SECONDS[unit], origin, zero and zero + timedelta(seconds=origin))


def _stated_start(tags: Mapping[str, Any]) -> datetime | None:
    """The clock time as stated, whatever its zone."""
    try:
        stated = f"{tags['MeasurementDate']}T{tags['MeasurementTime']}"
        return datetime.fromisoformat(stated).replace(tzinfo=None)
    except (KeyError, ValueError):
        return None
