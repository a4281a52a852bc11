"""How complete a person's data are, from the sidecars alone."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

import bidsforge as bf

# The file that stands for each modality; EKG and GSR come with the EEG.
_MODALITIES = {".vhdr": "eeg", ".snirf": "fnirs"}
_EXPECTED_RATES = {"eeg": 500.0, "fnirs": 10.1725}


def completeness(dataset: bf.Dataset, subject: str) -> dict[str, bf.Cell]:
    """Each metric is that of the person's worst task or recording."""
    files = dataset.find(subject=subject)
    signals = [(file, modality) for file in files if (modality := _modality(file))]
    tasks: dict[tuple[str | None, str], set[str]] = {
        (file.name.session, file.name.task): set() for file in files if file.name.task
    }
    for file, modality in signals:
        tasks[file.name.session, file.name.task or ""].add(modality)
    held, members = dataset.once(_recorded, lambda: _recorded(dataset))
    metrics: dict[str, bf.Cell] = {
        "tasks": len(tasks),
        "min_modalities": min(map(len, tasks.values()), default=None),
        "missing_modalities": max((len(held - found) for found in tasks.values()), default=None),
        "coverage": min(_stated(dataset, (f for f, _ in signals), "TaskCoverage"), default=None),
        "group_members": min((len(members[task]) for task in tasks), default=None),
    }
    for wanted, expected in _EXPECTED_RATES.items():
        rates = _stated(dataset, (f for f, m in signals if m == wanted), "SamplingFrequency")
        if rates:
            metrics[f"{wanted}_rate"] = max((abs(rate - expected), rate) for rate in rates)[1]
    return metrics


def _modality(file: bf.DataFile) -> str | None:
    name = file.name
    if name.extension == ".tsv.gz" and name.entities.get("recording") == "eye1":
        return name.task and "gaze"
    return name.task and _MODALITIES.get(name.extension)


def _stated(dataset: bf.Dataset, files: Iterable[bf.DataFile], key: str) -> list[float]:
    values = (dataset.sidecar(file).get(key) for file in files)
    return [value for value in values if isinstance(value, int | float)]


def _recorded(
    dataset: bf.Dataset,
) -> tuple[set[str], dict[tuple[str | None, str], set[str | None]]]:
    """The modalities that anybody has, and who has a signal in each session's each task."""
    held, members = set(), defaultdict(set)
    for file in dataset.files:
        if modality := _modality(file):
            held.add(modality)
            members[file.name.session, file.name.task or ""].add(file.name.subject)
    return held, members
