"""Performance, from the codes themselves, so that the release's own BIDS copy works too."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

import bidsforge as bf
from bidsforge_eegmanypipelines.release import load_codebook

_DESIGN = {"scene_category": ["manmade", "natural"], "old": ["new", "old"]}


def performance(tables: Iterable[bf.Table]) -> dict[str, bf.Cell]:
    """Trials with no coded judgement count as wrong in ``proportion_correct``, and in no rate."""
    values = (row.get("value") or "" for table in tables for row in table.rows)
    codes = bf.Events([bf.Event(0.0, value=int(value)) for value in values if value.isdecimal()])
    decoded = (event.factors for event in bf.decode_events(codes, load_codebook()))
    trials: list[dict[str, str | None]] = [
        {k: str(v) for k, v in factors.items()} for factors in decoded if factors["old"]
    ]
    counts = Counter(trial["behavior"] for trial in trials)
    outcomes = [counts[name] for name in ("hit", "miss", "falsealarm", "correctreject")]
    return {
        **bf.detection_metrics(*outcomes),
        "proportion_correct": (outcomes[0] + outcomes[3]) / len(trials) if trials else None,
        "trials": len(trials),
        "unanswered_fraction": counts["na"] / len(trials) if trials else None,
        "min_trials_per_cell": bf.fewest_trials(trials, _DESIGN),
    }
