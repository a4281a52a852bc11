"""``participants.tsv`` against a JSON Schema, and against the folders."""

from __future__ import annotations

import statistics
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from bidsforge.checks.context import table_or_none
from bidsforge.engine.dataset import Dataset
from bidsforge.findings import Finding, listing
from bidsforge.schema import Schema, Violation, show
from bidsforge.tables import participant_words as words
from bidsforge.tables import personal_columns
from bidsforge.tables.participants import ID
from bidsforge.tables.table import NUMBER, Row, Table, column_key

EMPTY_ROOM = "sub-emptyroom"


def check_participants(dataset: Dataset, schema: Schema, *, required: bool) -> Iterator[Finding]:
    """``required`` says that the study has a schema of its own, and so must have the table."""
    table = table_or_none(dataset, "participants.tsv")
    if table is None or ID not in table.columns:
        if required and dataset.subjects:
            message = "There is no participants table to hold against the schema."
            yield Finding.error("participants.schema", message, "Add one.", "participants.tsv")
        return
    yield from _against_folders(table, dataset.subjects)
    yield from _mixed_spellings(table)
    yield from check_participants_table(table, schema)


def check_participants_table(table: Table, schema: Schema) -> Iterator[Finding]:
    """Each row against the schema and its ``x-inclusion``; all rows against its ``x-cohort``."""
    properties = schema.properties
    inclusion = schema.part("x-inclusion")
    people = []
    for row, line in zip(table.rows, table.lines, strict=True):
        if row[ID] == EMPTY_ROOM:
            continue
        people.append(values := typed_row(row, properties))
        for violation in schema.violations(values):
            yield _violation(violation, table, row, line)
        for violation in inclusion.violations(values) if inclusion else ():
            finding = _violation(violation, table, row, line)
            fix = "This is outside the study's inclusion criteria; decide whether to analyse it."
            yield replace(finding, rule="participants.inclusion", severity="warning", fix=fix)
    if cohort := schema.part("x-cohort"):
        yield from _cohort(cohort, people, str(table.path))


def typed_row(row: Row, properties: Mapping[str, Any]) -> dict[str, Any]:
    """Numbers and booleans as such, unless the schema wants text there; ``n/a`` left out."""
    return {
        column: _typed(cell, properties.get(column, {}))
        for column, cell in row.items()
        if cell is not None
    }


def _typed(cell: str, rules: Mapping[str, Any]) -> Any:
    stated = rules.get("type", ())
    types = {stated} if isinstance(stated, str) else set(stated)
    if cell in rules.get("enum", (rules.get("const"),)) or (
        "string" in types and not types & {"number", "integer", "boolean"}
    ):
        return cell
    if cell.lower() in ("true", "false"):
        return cell.lower() == "true"
    if not NUMBER.fullmatch(cell) or not abs(float(cell)) < 1e300:
        return cell
    return int(float(cell)) if float(cell).is_integer() else float(cell)


def _violation(violation: Violation, table: Table, row: Row, line: int) -> Finding:
    column = str(violation.keys[0]) if violation.keys else None
    is_private = column is None or personal_columns.could_identify(column, [row.get(column)])
    if violation.keyword == "required":
        problem = f"{column} is n/a; expected a value"
    elif violation.keyword == "additionalProperties":
        problem = f"the schema allows no column '{column}'"
    else:
        value = "not allowed" if is_private else show(violation.value)
        problem = f"{column or 'the row'} is {value}; expected {violation.expected}"
    fix = "Correct the table, or the schema."
    return Finding.error(
        "participants.schema",
        f"{row[ID]}: {problem}.",
        fix,
        table.path,
        row=line,
        column=column,
        participant=row[ID],
    )


def _against_folders(table: Table, subjects: Sequence[str]) -> Iterator[Finding]:
    folders = {f"sub-{subject}" for subject in subjects}
    first_lines: dict[str | None, int] = {}
    for row, line in zip(table.rows, table.lines, strict=True):
        name = row[ID]
        if (first := first_lines.setdefault(name, line)) != line:
            message = f"{name} also has the row on line {first}."
            yield Finding.error(
                "participants.duplicate",
                message,
                "Keep one row a person.",
                table.path,
                row=line,
                column=ID,
                participant=name,
            )
        elif name not in folders:
            message = f"{name} has a row, and no data."
            yield Finding.warning(
                "participants.no-data",
                message,
                "Add the data, or remove the row.",
                table.path,
                row=line,
                column=ID,
                participant=name,
            )
    for name in sorted(folders - first_lines.keys() - {EMPTY_ROOM}):
        yield Finding.error(
            "participants.no-row",
            f"{name} has data, and no row.",
            "Add one.",
            table.path,
            participant=name,
        )


def _mixed_spellings(table: Table) -> Iterator[Finding]:
    for column, levels in words.SPELLINGS.items():
        spellings = defaultdict(set)
        for cell in filter(None, (row.get(column) for row in table.rows)):
            spellings[levels.get(column_key(cell), cell)].add(cell)
        if mixed := [" and ".join(sorted(s)) for s in spellings.values() if len(s) > 1]:
            message = f"One value is spelled in several ways: {listing(mixed)}."
            fix = "'bidsforge participants' prints the table with one spelling."
            yield Finding.warning("participants.spelling", message, fix, table.path, column=column)


def cohort_summary(people: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """What ``x-cohort`` is applied to. A column counts only if everybody has a value in it."""
    summary: dict[str, Any] = {"n": len(people), "count": {}, "mean": {}, "sd": {}}
    for column in people[0] if people else ():
        values = [person.get(column) for person in people]
        if None in values:
            continue
        summary["count"][column] = Counter(
            str(v).lower() if isinstance(v, bool) else str(v) for v in values
        )
        numbers = [float(v) for v in values if isinstance(v, int | float)]
        if len(numbers) == len(values):
            summary["mean"][column] = statistics.fmean(numbers)
            summary["sd"][column] = statistics.stdev(numbers) if len(numbers) > 1 else 0.0
    return summary


def _cohort(schema: Schema, people: Sequence[Mapping[str, Any]], path: str) -> Iterator[Finding]:
    summary, unknown = cohort_summary(people), []
    for measure in ("count", "mean", "sd"):
        for column, rules in schema.properties.get(measure, {}).get("properties", {}).items():
            if column not in summary[measure]:
                unknown.append(column)
            elif measure == "count":
                summary[measure][column] = (
                    dict.fromkeys(rules.get("properties", ()), 0) | summary[measure][column]
                )
    for violation in schema.violations(summary):
        measure, *rest = map(str, violation.keys or ("summary",))
        names = {"n": "number of participants", "count": f"number with {' '.join(rest)}"}
        what = names.get(measure, " ".join([measure, *rest]))
        if violation.keyword != "required":
            message = f"The {what} is {show(violation.value)}; expected {violation.expected}."
            fix = "Expected in a part of the study; otherwise check the table."
            yield Finding.warning(
                "participants.cohort", message, fix, path, column=rest[0] if rest else None
            )
    if unknown:
        message = (
            f"The cohort's {listing(dict.fromkeys(unknown))} cannot be checked: values are missing."
        )
        yield Finding.info(
            "participants.cohort-unknown", message, "Supply a full participants table.", path
        )
