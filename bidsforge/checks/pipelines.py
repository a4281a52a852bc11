"""The QC metrics of whichever pipelines have run on a dataset."""

from __future__ import annotations

from functools import partial

from bidsforge.engine.dataset import Dataset
from bidsforge.hookspecs import hookimpl
from bidsforge.model import Cell


@hookimpl
def bidsforge_metrics(dataset: Dataset, subject: str) -> dict[str, Cell]:
    metrics: dict[str, Cell] = {}
    if not (dataset.root / "derivatives").is_dir():
        return metrics
    for name, (_, pipeline) in dataset.registry.pipelines.items():
        if pipeline.metrics and (root := dataset.root / "derivatives" / name).is_dir():
            derived = dataset.once(("derived", name), partial(Dataset, root))
            metrics.update(pipeline.metrics(derived, subject))
    return metrics
