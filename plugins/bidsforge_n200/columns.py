"""The columns that the three sources' events have in common."""

from __future__ import annotations

from collections.abc import Mapping

import bidsforge as bf

STIMULUS = "stimulus"


def describe(
    event_types: Mapping[str, str], conditions: Mapping[str, str], accuracy: str
) -> dict[str, bf.Json]:
    return {
        "event_type": {"Description": "The kind of event.", "Levels": event_types},
        "condition": {"Description": "The trial's condition.", "Levels": conditions},
        "response_time": {"Description": "From the stimulus to the response.", "Units": "s"},
        "accuracy": {"Description": accuracy, "Levels": {"0": "wrong", "1": "correct"}},
    }


def trial(
    condition: str | None, response_time: float | None, is_correct: bool | None
) -> dict[str, bf.Cell]:
    return {
        "event_type": STIMULUS,
        "condition": condition,
        "response_time": None if response_time is None else round(response_time, 9),
        "accuracy": None if is_correct is None else int(is_correct),
    }
