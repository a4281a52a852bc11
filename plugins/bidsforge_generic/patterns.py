"""Path patterns such as ``{subject}/{task}_run{run}.bdf``, and the labels in them."""

from __future__ import annotations

import bidsforge as bf

ENTITIES = ("subject", "session", "task", "run", "acq")
compile_pattern = bf.compile_pattern


def unprefixed(entity: str, text: str) -> str:
    prefix = {"subject": "sub", "session": "ses"}.get(entity, entity)
    return text.removeprefix(f"{prefix}-")


def label_in(entity: str, text: str) -> str:
    """The label that a piece of a path gives."""
    return bf.to_label(unprefixed(entity, text))


def labels_of(name: bf.BidsName) -> dict[str, str]:
    labels = {"acq": name.entities.get("acq"), **vars(name)}
    return {entity: label for entity in ENTITIES if (label := labels[entity])}
