"""The participants of a conversion: the site's rules and the study file's, applied to a plan."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from bidsforge.engine.study.person_files import read_person_files
from bidsforge.findings import Finding, listing, suggest
from bidsforge.model import Json, ParticipantRules, Request, Site
from bidsforge.names import EMPTY_ROOM, label_key
from bidsforge.privacy.policy import Privacy
from bidsforge.schema import Schema
from bidsforge.tables.participants import ID, People, read_participants
from bidsforge.tables.table import Row, Table, column_key

_MAY_TELL = re.compile(r"[^\W\d]{2}|\d{5}|\d\D\d+\D\d")


def _settings(options: Json) -> Json:
    given = options.get("participants", {})
    return {"table": given} if isinstance(given, str) else given


def participant_rules(site: Site | None, options: Json) -> ParticipantRules:
    rules, given = site.participants if site else ParticipantRules(), _settings(options)
    published = Request(Path(), options).published

    def label(text: str) -> str:
        return published(rules.label(text) if rules.label else text)

    return replace(
        rules,
        sheet=given.get("sheet", rules.sheet),
        encoding=given.get("encoding", rules.encoding),
        columns={**rules.columns, **given.get("columns", {})},
        values={**rules.values, **given.get("values", {})},
        units={**rules.units, **given.get("units", {})},
        drop=[c for c in (*rules.drop, *given.get("drop", ())) if c not in given.get("keep", ())],
        keep=[*rules.keep, *given.get("keep", ())],
        label=label,
    )


def participants_schema(site: Site | None, request: Request) -> Schema | None:
    named = _settings(request.options).get("schema")
    source = request.path(named) if named else site and site.participants_schema
    return Schema(source) if source else None


def read_people(tables: Sequence[Path | Table], site: Site, request: Request) -> People:
    """The study file's table if it names one, else the release's; joined by id."""
    rules = participant_rules(site, request.options)
    if named := _settings(request.options).get("table"):
        with request.blaming("participants"):
            is_pattern = "{subject}" in named
            own = read_person_files(named, rules, request) if is_pattern else request.path(named)
        tables = [own, *(table for table in tables if isinstance(table, Table))]
    if not tables:
        return People()
    schema = participants_schema(site, request)
    declared = schema.properties if schema else {}
    parts = [
        read_participants(
            table, rules, declared=declared, keep_identifiers=request.keep_identifiers
        )
        for table in tables
    ]
    return parts[0] if len(parts) == 1 else _joined(parts)


def idle_settings(people: People, request: Request) -> Iterator[Finding]:
    """Settings under ``participants`` that are about no column of the table."""
    given = _settings(request.options)
    if given.keys() - {"schema"} and not people.known_columns:
        message = "'participants' says how to read a table, and names none."
        yield request.no_effect(["participants"], message, "Add 'table'.")
        return
    known = set(map(column_key, people.known_columns))
    for key in ("columns", "values", "units", "drop", "keep"):
        for name in (name for name in given.get(key, ()) if column_key(name) not in known):
            message = f"'participants.{key}' names the column '{name}', which the table lacks."
            fix = suggest(name, people.known_columns)
            yield request.no_effect(["participants", key, name], message, fix)


def _joined(parts: Sequence[People]) -> People:
    rows: dict[str | None, Row] = {}
    for part in reversed(parts):
        for row in part.table.rows:
            rows.setdefault(row[ID], {}).update({k: v for k, v in row.items() if v is not None})
    table = Table(
        list(dict.fromkeys(column for part in parts for column in part.table.columns)),
        list(rows.values()),
        path=parts[0].table.path,
        findings=[finding for part in parts for finding in part.table.findings],
    )
    units = {k: v for part in parts for k, v in part.units.items()}
    names = {k: v for part in parts for k, v in part.names.items() if v}
    withheld = frozenset(column for part in parts for column in part.withheld)
    known = [column for part in parts for column in part.known_columns]
    return People(table, units, names, withheld.difference(table.columns), known)


def match_subjects(people: People, subjects: Iterable[str]) -> People:
    """Give rows their subjects' spelling: spreadsheets drop leading zeros, and case varies."""

    def loose(name: str) -> str:
        return label_key(name.removeprefix("sub-"))

    table = people.table
    wanted = sorted(f"sub-{subject}" for subject in set(subjects) - {EMPTY_ROOM})
    listed = {row[ID] or "" for row in table.rows}
    spare: dict[str, list[str]] = {}
    for name in sorted(listed.difference(wanted)):
        spare.setdefault(loose(name), []).append(name)
    unlisted = [name for name in wanted if name not in listed]
    renames = {spare[loose(n)][0]: n for n in unlisted if len(spare.get(loose(n), ())) == 1}
    findings = list(table.findings)
    if renames:
        pairs = listing(f"{old} is {new}" for old, new in renames.items())
        fix = "Spell the ids as the recordings do if this is wrong."
        findings.append(
            Finding.info("participants.id-respelled", f"Taken that {pairs}.", fix, table.path)
        )
    if table.rows and (absent := [name for name in unlisted if name not in renames.values()]):
        message = f"The table has no row for {listing(absent)}."
        findings.append(
            Finding.warning("participants.no-row", message, "Their values are n/a.", table.path)
        )
    rows = [{**row, ID: renames.get(row[ID] or "", row[ID])} for row in table.rows]
    names = {renames.get(name, name): words for name, words in people.names.items()}
    return replace(people, table=replace(table, rows=rows, findings=findings), names=names)


def without_identifiers(people: People, privacy_of: Callable[[str], Privacy]) -> People:
    """Each row without what is known of its person, also in columns that the study asked for."""
    rows, changed = [], set()
    for row in people.table.rows:
        # Sex, handedness and scores are too short to hold anything.
        free = {k: cell for k, cell in row.items() if k != ID and cell and _MAY_TELL.search(cell)}
        if free:
            privacy = privacy_of((row[ID] or "").removeprefix("sub-"))
            cleaned = {column: privacy.without_words(cell) for column, cell in free.items()}
            changed |= {column for column in free if cleaned[column] != free[column]}
            row = {**row, **cleaned}
        rows.append(row)
    message = f"A name, id or date was replaced by X in {listing(sorted(changed))}."
    fix = "Leave that column out, or list the word under keep_text."
    notes = [Finding.warning("privacy.text-cleaned", message, fix, people.table.path)] * bool(
        changed
    )
    return replace(
        people, table=replace(people.table, rows=rows, findings=[*people.table.findings, *notes])
    )
