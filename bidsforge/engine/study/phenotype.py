"""``phenotype``: questionnaires and test scores, with one row a person."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace

from bidsforge.engine.people import match_subjects, participant_rules
from bidsforge.findings import Finding, Severity, listing
from bidsforge.modalities.ready_made import TsvFile
from bidsforge.model import Json, ParticipantRules, PlanItem, Recording, Request, Site
from bidsforge.names import BidsName
from bidsforge.schema import Schema
from bidsforge.tables.participants import ID, People, describe_columns, read_participants

Clean = Callable[[People], People]


def plan_phenotype(
    site: Site, request: Request, subjects: Collection[str], clean: Clean
) -> Iterator[PlanItem]:
    """Each is cleaned as the demographics are. BIDS allows rows only for ``subjects``."""
    for tool, stated in request.options.get("phenotype", {}).items():
        settings = {"table": stated} if isinstance(stated, str) else stated
        with request.blaming("phenotype", tool):
            name = BidsName(datatype="phenotype", suffix=tool)
            yield from _table(name, settings, site, request, subjects, clean)


def _table(
    name: BidsName,
    settings: Json,
    site: Site,
    request: Request,
    subjects: Collection[str],
    clean: Clean,
) -> Iterator[Recording | Finding]:
    path = request.path(settings["table"])
    declared = Schema(request.path(settings["schema"])).properties if "schema" in settings else {}
    ids_only = replace(site, participants=ParticipantRules(label=site.participants.label))
    rules = participant_rules(ids_only, {**request.options, "participants": settings})
    people = read_participants(
        path, rules, declared=declared, keep_identifiers=request.keep_identifiers
    )
    people = clean(match_subjects(people, subjects))
    table = people.table
    yield from (finding for finding in table.findings if finding.rule != "participants.no-row")
    wanted = {f"sub-{subject}" for subject in subjects}
    if others := [row[ID] for row in table.rows if row[ID] not in wanted]:
        message = f"Left out, as the dataset has no recording of them: {listing(others)}."
        fix = "If it should have, check how their ids are spelled."
        severity: Severity = "warning" if len(others) == len(table.rows) else "info"
        yield Finding("phenotype.no-recording", severity, message, fix, str(path))
    if rows := [row for row in table.rows if row[ID] in wanted]:
        sidecar = describe_columns(table.columns, declared, people.units)
        if "description" in settings:
            sidecar["MeasurementToolMetadata"] = {"Description": settings["description"]}
        yield Recording(TsvFile(table.columns, rows), name, sidecar)
