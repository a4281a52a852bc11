"""Running a pipeline: the same plan, jobs and ledger, writing into ``derivatives/``."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from bidsforge.engine.dataset import Dataset
from bidsforge.engine.fingerprint import digest
from bidsforge.engine.ledger import Ledger
from bidsforge.engine.plan import Job, Maker, Plan
from bidsforge.engine.planner import Planner
from bidsforge.engine.run import Conversion, RunOptions, run_plan
from bidsforge.engine.shared.unfetched import is_unfetched
from bidsforge.engine.workspace import Workspace
from bidsforge.findings import BidsforgeError, Finding
from bidsforge.model import DatasetInfo, Json, Pipeline, PlanItem, Recording, Step
from bidsforge.version import __version__


def run_pipeline(
    pipeline: Pipeline,
    maker: Maker,
    dataset: Dataset,
    options: Json,
    run: RunOptions,
    *,
    debug: bool,
) -> Conversion:
    out = dataset.root / "derivatives" / pipeline.name
    info = _description(pipeline, maker, dataset, options)
    maker = replace(maker, parameters=digest(options))
    plan = _plan(pipeline.plan, maker, dataset, options, info, out, debug=debug)
    if not (plan.jobs or plan.refused):
        causes = (
            " ".join(map(str, plan.findings[:3])) or "Check that it has the data that it needs."
        )
        message = f"The pipeline '{pipeline.name}' found nothing to work on."
        raise BidsforgeError("plan.empty", message, causes, dataset.root)
    first = run_plan(plan, out, run)
    if pipeline.summarize is None or run.dry_run or not out.is_dir():
        return first
    derived = Dataset(out, registry=dataset.registry)
    stale = _stale_results(derived, plan, first)
    derived.paths = [path for path in derived.paths if not any(path in own for own in stale)]
    message = "This is from an earlier run, and is left out of the group's results."
    fix = "Correct what keeps its recording from being analysed, or delete it."
    notes = [Finding.warning(f"{pipeline.name}.stale-result", message, fix, min(s)) for s in stale]
    summary = _plan(pipeline.summarize, maker, derived, options, info, out, debug=debug)
    second = run_plan(summary, out, run)
    notes += _drop_old_summaries(out, pipeline.name, [*plan.jobs, *summary.jobs])
    return replace(
        first,
        outcomes=[*first.outcomes, *second.outcomes],
        findings=[*first.findings, *notes, *second.findings],
    )


def _stale_results(derived: Dataset, plan: Plan, first: Conversion) -> list[set[str]]:
    """The files of each earlier result that this run failed to make again, or no longer makes."""
    failed = {outcome.target for outcome in first.outcomes if outcome.status == "failed"}
    done = {job.key for job in plan.jobs if str(job.recording.name) not in failed}
    keys = sorted(key for key in derived.ledger.recorded_keys() - done if key.startswith("sub-"))
    present = set(derived.paths)
    entries = filter(None, map(derived.ledger.entry, keys))
    return [files for entry in entries if (files := present.intersection(entry.outputs))]


def _drop_old_summaries(out: Path, pipeline: str, jobs: Sequence[Job]) -> Iterator[Finding]:
    """A group's result that is no longer made, as when everyone failed, rests on earlier ones."""
    ledger, rule = Ledger(out), f"{pipeline}.stale-result"
    unplanned = ledger.recorded_keys() - {job.key for job in jobs}
    keys = sorted(key for key in unplanned if not key.startswith("sub-"))
    for entry in filter(None, map(ledger.entry, keys)):
        present = {n: w for n, w in entry.outputs.items() if os.path.lexists(out / n)}
        place = next(iter(present), entry.key)
        message = "This run has no such result for the group, and this one is from an earlier run."
        if any(is_unfetched(out / n) or not w.is_at(out / n) for n, w in present.items()):
            fix = "It is kept, since it is edited or not fetched. Delete it."
            yield Finding.error(rule, message, fix, place)
            continue
        record = ledger.entry_path(entry.key).relative_to(out).as_posix()
        with Workspace(out) as workspace, workspace.lock:
            workspace.commit(Path(tempfile.mkdtemp(dir=workspace.folder)), {}, [*present, record])
        if present:
            yield Finding.warning(rule, message, "It was deleted; nothing to do.", place)


def _plan(
    step: Step,
    maker: Maker,
    dataset: Dataset,
    options: Json,
    info: DatasetInfo,
    out: Path,
    *,
    debug: bool,
) -> Plan:
    items: list[PlanItem] = [info, *step(dataset, options)]
    planner = Planner(dataset.registry, maker, out, debug=debug)
    # The dataset is de-identified already, and its dates must stay as they are.
    planner.keep_identifiers(item for item in items if isinstance(item, Recording))
    return planner.plan([i for i in items if isinstance(i, Finding | DatasetInfo)])


def _description(pipeline: Pipeline, maker: Maker, dataset: Dataset, options: Json) -> DatasetInfo:
    # A file's folder can hold a user's name, so only the file's own name is recorded.
    recorded = {
        k: Path(v).name if isinstance(v, str) and Path(v).is_file() else v
        for k, v in options.items()
    }
    own = {"Name": pipeline.name, "Version": maker.version, "Description": pipeline.title}
    return DatasetInfo(
        {
            "Name": f"{dataset.description.get('Name', 'Dataset')}: {pipeline.name}",
            "DatasetType": "derivative",
            "GeneratedBy": [
                {**own, "Parameters": recorded},
                {"Name": "bidsforge", "Version": __version__},
            ],
            "SourceDatasets": [{"URL": "bids:raw:"}],
            "DatasetLinks": {"raw": "../.."},
        },
        f"{pipeline.title}\n\nMade by 'bidsforge derive {pipeline.name}'.\n"
        "The parameters are in dataset_description.json, under GeneratedBy.",
    )
