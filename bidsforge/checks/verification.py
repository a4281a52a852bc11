"""A conversion, held against its source as soon as it is written."""

from __future__ import annotations

from dataclasses import replace

from bidsforge.checks.source import check_against_source
from bidsforge.engine.dataset import Dataset
from bidsforge.engine.plan import Plan
from bidsforge.engine.run import Conversion


def verified(result: Conversion, plan: Plan, dataset: Dataset) -> Conversion:
    """What failed is reported already, and what else the dataset holds is not this call's."""
    failed = {outcome.target for outcome in result.outcomes if outcome.status == "failed"}
    jobs = [job for job in plan.jobs if str(job.recording.name) not in failed]
    written = replace(plan, jobs=jobs, refused=(), is_whole=False)
    return replace(result, findings=[*result.findings, *check_against_source(dataset, written)])
