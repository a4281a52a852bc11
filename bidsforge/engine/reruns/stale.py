"""What earlier conversions made, and this one does not. It is reported, and never deleted."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from bidsforge.engine.ledger import Entry, Ledger
from bidsforge.engine.plan import Plan
from bidsforge.findings import BidsforgeError, Finding
from bidsforge.names import subject_folder


def stale_outputs(plan: Plan, ledger: Ledger) -> Iterator[Finding]:
    planned = defaultdict(set)
    for job in plan.jobs:
        planned[subject_folder(job.recording.name)].add(job.key)
    is_whole = plan.is_whole and not plan.refused
    datasets = {job.recording.name.derivative for job in plan.jobs}
    recorded = ledger.recorded_keys(lambda top: is_whole or top in planned)
    contents: dict[str, dict[str | None, str]] = {}
    for key in sorted(recorded.difference(*planned.values())):
        try:
            entry = ledger.entry(key)
        except BidsforgeError as error:
            yield replace(error.finding, severity="warning")
            continue
        if not entry:
            continue
        top, _, rest = key.partition("/")
        if top not in contents:
            entries = ledger.entries(top, skips_damaged=True)
            contents[top] = {_content(e): e.key for e in entries if e.key in planned.get(top, ())}
        place = next(iter(entry.scans or entry.outputs), key)
        derivative = rest.partition("/")[0] if top == "derivatives" else ""
        twin = _content(entry) and contents[top].get(_content(entry))
        if twin and (ledger.root / place).exists():
            message = f"An earlier conversion made this, and {twin} has the same data."
            fix = "If it was renamed, delete it with its sidecars, or it will count twice."
            yield Finding.warning("output.stale", message, fix, place)
        elif is_whole and entry.plugin == plan.maker.plugin and derivative in datasets:
            message = "An earlier conversion made this, and the present source does not."
            fix = "It is left in place; delete it if it is unwanted."
            yield Finding.info("output.stale", message, fix, place)


def _content(entry: Entry) -> str | None:
    """The checksum of a recording's samples or voxels, which unlike a header hold no file name."""
    outputs = entry.data.outputs.values() if entry.scans else ()
    return max(((w.size, w.xxh128) for w in outputs), default=(0, None))[1]
