"""What ``events.json`` says of decoded events."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from bidsforge.events.codebooks.codebook import RESPONSE_TIME, Codebook, Rule, responses_of
from bidsforge.model import Cell, Event


def describe(
    codebook: Codebook, rows: Sequence[Event], labels: Mapping[str, Rule]
) -> dict[str, Any]:
    """``labels`` has the entry that made each label."""
    present = sorted({row.trial_type for row in rows if row.trial_type})
    described = {k: rule.description for k, rule in labels.items() if rule.description}
    stated = codebook.columns.get("trial_type", {})
    levels = {
        label: described.get(label, label if label in labels else "Not in the codebook.")
        for label in present
    }
    trial_type = {
        "description": "The event, as the codebook labels it.",
        "hed": {label: labels[label].hed for label in sorted(labels) if labels[label].hed},
        **stated,
        "levels": {**levels, **stated.get("levels", {})},
    }
    sidecar = {"trial_type": _entry(trial_type)}
    times = _time_columns(codebook)
    for name in codebook.column_names():
        spec = times.get(name, {"description": f"{name}, decoded from the event code."})
        entry = _entry({**spec, **codebook.columns.get(name, {})})
        seen = {row.factors[name] for row in rows} - {None}
        if "Levels" in entry or (seen and all(isinstance(level, str) for level in seen)):
            unlisted = {level: level for level in sorted(map(_level, seen))}
            entry["Levels"] = {**unlisted, **entry.get("Levels", {})}
        sidecar[name] = entry
    if any(rule.followed_by for rule in codebook.rules):
        sidecar["codes"] = {"Description": "The successive codes that form this trial."}
    return sidecar


def _time_columns(codebook: Codebook) -> dict[str, dict[str, str]]:
    texts = {
        part.time: "From the trial's first code to this later one."
        for rule in codebook.rules
        for part in rule.followed_by
        if part.time
    }
    if windows := {f"{kind.earliest:g} to {kind.within:g} s" for kind in responses_of(codebook)}:
        texts[RESPONSE_TIME] = (
            f"From the event to the first response {' or '.join(sorted(windows))} after its code."
        )
    return {name: {"description": text, "units": "s"} for name, text in texts.items()}


def _level(value: Cell) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def _entry(spec: Mapping[str, Any]) -> dict[str, Any]:
    keys = {"description": "Description", "levels": "Levels", "units": "Units", "hed": "HED"}
    return {bids_key: spec[key] for key, bids_key in keys.items() if spec.get(key)}
