"""A conversion, held against its source as soon as it is written."""

from __future__ import annotations

from dataclasses import replace

from bidsforge.checks.independent.dataset import Readers
from bidsforge.checks.independent.source import SecondOpinion
from bidsforge.checks.privacy import PrivacyCheck
from bidsforge.checks.source import check_against_source
from bidsforge.engine.dataset import Dataset
from bidsforge.engine.plan import Plan
from bidsforge.engine.run import Conversion
from bidsforge.privacy.policy import Privacy


def verified(result: Conversion, plan: Plan, dataset: Dataset) -> Conversion:
    """What failed is reported already, and what else the dataset holds is not this call's."""
    failed = {outcome.target for outcome in result.outcomes if outcome.status == "failed"}
    jobs = [job for job in plan.jobs if str(job.recording.name) not in failed]
    if not jobs:
        return result
    entries = filter(None, (dataset.ledger.entry(job.key) for job in jobs))
    outputs = {
        "/".join(name.split("/")[:depth]) for e in entries for name in e.outputs for depth in (3, 4)
    }
    opinion, readers = SecondOpinion(dataset), Readers(dataset, outputs.__contains__)
    written = replace(plan, jobs=jobs, refused=(), is_whole=False)
    found = [*check_against_source(dataset, written, opinion), *readers.findings()]
    privacy = PrivacyCheck(dataset, {None: Privacy(words=frozenset(opinion.identifiers))})
    return replace(
        result,
        findings=[*result.findings, *dict.fromkeys(map(privacy.redacted, found))],
        readers=readers.tally.coverage(),
        second_opinion=opinion.tally.coverage(),
    )
