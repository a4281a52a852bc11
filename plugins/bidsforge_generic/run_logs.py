"""Giving each fMRI run its log."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator

import bidsforge as bf
from bidsforge_generic.recordings.describe import Describer


def with_logs(items: Iterable[bf.PlanItem], describer: Describer) -> Iterator[bf.PlanItem]:
    """All echoes and parts of a run share one ``events.tsv``, which the first of them writes."""
    items = list(items)
    runs: dict[str, tuple[int, bf.Recording]] = {}
    for place, item in enumerate(items):
        if isinstance(item, bf.Recording) and item.name.suffix in ("bold", "cbv"):
            runs.setdefault(str(item.name.replace(echo=None, part=None)), (place, item))
    logged = {place: describer.of_a_run(run) for place, run in runs.values()}
    # Two reconstructions of a run have the same events; two runs never do.
    uses = {(str(_run(r.name)), path) for r in logged.values() for path in bf.paths_in(r.details)}
    counts = Counter(path for _, path in uses)
    for place, item in enumerate(items):
        run = logged.get(place)
        if run and (shared := [path for path in bf.paths_in(run.details) if counts[path] > 1]):
            message = f"{run.name.stem} gets no events, since this log matches other runs too."
            fix = "Put {subject}, {task} and {run} in the pattern of 'log' under 'alignment'."
            yield bf.Finding.error("alignment.no-log", message, fix, shared[0])
            run = None
        yield run or item


def _run(name: bf.BidsName) -> bf.BidsName:
    return name.replace(echo=None, part=None, rec=None)
