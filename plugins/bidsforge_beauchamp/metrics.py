"""QC metrics: how many trials could be timed."""

from __future__ import annotations

import bidsforge as bf
from bidsforge_beauchamp.trials import STIMULUS


def trials(dataset: bf.Dataset, subject: str) -> dict[str, bf.Cell]:
    rows = [row for table in dataset.events(subject=subject) for row in table.rows]
    found = [row for row in rows if row.get("event_type") == STIMULUS]
    timed = sum(bool(row.get("audio_onset") or row.get("video_onset")) for row in found)
    return {"trials": len(found), "timed_fraction": timed / len(found) if found else None}
