"""The consortium's rule for head motion, from MRIQC's group table."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from statistics import fmean, stdev

import bidsforge as bf
from bidsforge_cogitate.files import subject_label

_MEASURES = ("fd_perc", "dvars_nstd")
_USUAL_PLACE = "derivatives/mriqc/group_bold.tsv"
# Among n people nobody can lie more than (n - 1) / √n deviations out, which passes 2 at six.
_FEWEST_PEOPLE = 6
Scores = Mapping[str, Mapping[str, float]]


def motion_metrics(dataset: bf.Dataset, subject: str) -> dict[str, bf.Cell]:
    """Nothing without a table. With one, None for whoever it cannot judge."""
    if _table_path(dataset) is None:
        return {}
    scores = dataset.once("cogitate motion", lambda: _scores(dataset))
    return {f"{name}_z": scores[name].get(subject_label(subject)) for name in _MEASURES}


def check_table(dataset: bf.Dataset) -> Iterator[bf.Finding]:
    if _table_path(dataset) is None:
        message = "Head motion was not judged, since there is no MRIQC table."
        fix = f"Run MRIQC into {_USUAL_PLACE}, or pass --set mriqc=FILE."
        yield bf.Finding.info("cogitate.motion-table", message, fix)
        return
    scores = dataset.once("cogitate motion", lambda: _scores(dataset))
    if absent := [s for s in dataset.subjects if subject_label(s) not in scores[_MEASURES[0]]]:
        yield bf.Finding.warning(
            "cogitate.motion-table",
            f"Head motion cannot be judged for {bf.listing(absent)}.",
            f"The table must hold their Dur runs, and {_FEWEST_PEOPLE} people or more in all.",
        )


def _table_path(dataset: bf.Dataset) -> Path | None:
    if (stated := dataset.options.get("mriqc")) is None:
        return path if (path := dataset.root / _USUAL_PLACE).is_file() else None
    for path in (Path(stated).expanduser(), dataset.root / stated):
        if path.is_file():
            return path
    message = f"The MRIQC table '{Path(stated).name}' does not exist."
    fix = "Give its path in full, or relative to this folder or to the dataset."
    raise bf.BidsforgeError("study.missing-file", message, fix)


def _scores(dataset: bf.Dataset) -> Scores:
    """Each person's mean over runs, in standard deviations above the mean of their phase."""
    path = _table_path(dataset)
    assert path
    table = bf.read_table(path, expect=["bids_name"])
    phases = {
        subject_label(row.get("participant_id") or ""): row.get("phase")
        for row in dataset.participants.rows
    }
    return {name: _standardised(_means(table, name), phases) for name in _MEASURES}


def _means(table: bf.Table, measure: str) -> dict[str, float]:
    runs = defaultdict(list)
    for name, value in zip(table.texts("bids_name"), table.numbers(measure), strict=True):
        match = re.match(r"sub-([^_]+)_(?:.*_)?task-dur(?:_|$)", name or "", re.IGNORECASE)
        if match and value is not None:
            runs[subject_label(match[1])].append(value)
    return {subject: fmean(values) for subject, values in runs.items()}


def _standardised(means: Mapping[str, float], phases: Mapping[str, str | None]) -> dict[str, float]:
    """Whoever has no phase, or one with too few people, is compared with everybody."""
    scores = {}
    for subject, own in means.items():
        phase = phases.get(subject)
        peers = [mean for other, mean in means.items() if phase and phases.get(other) == phase]
        peers = peers if len(peers) >= _FEWEST_PEOPLE else list(means.values())
        if len(peers) >= _FEWEST_PEOPLE:
            scores[subject] = (own - fmean(peers)) / (stdev(peers) or 1)
    return scores
