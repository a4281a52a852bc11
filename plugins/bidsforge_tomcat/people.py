"""Demographics and the post-game survey. Free text is left out: it can identify someone."""

from __future__ import annotations

from collections.abc import Collection, Iterator

import bidsforge as bf
from bidsforge_tomcat import facts
from bidsforge_tomcat.release import Release
from bidsforge_tomcat.validity import is_placeholder, whole_number

ID = "participant_id"
_ID_COLUMNS = (ID, "subject_id", "participant", "id")
_YES_OR_NO = (
    *("hisp", "shl_impairments", "shl_impairments_therapy", "health_concussion"),
    *("health_seizure", "health_trauma", "health_medications", "health_vision"),
)


def _coded(first: int, *answers: str) -> dict[str, bf.Cell]:
    return {str(code): answer for code, answer in enumerate(answers, first)}


def _experience(of: str) -> dict[str, bf.Cell]:
    often = ("occasionally", "fairly often", "regularly for years")
    return _coded(0, f"Never played {of}", *(f"Have played {of} {how}" for how in often))


_INCOMES = (
    *("$0 - $25,000", "$25,000 - $50,000", "$50,000 - $75,000", "$75,000 - $100,000"),
    *("$100,000 - $150,000", "Greater than $150,000"),
)
#: The database holds each answer's text, and the raw folders its REDCap code.
_ANSWERS: dict[str, dict[str, bf.Cell]] = {
    "age": {"18`": 18},
    "sex": _coded(1, "Male", "Female", "Other", "Prefer not to say"),
    "handedness": _coded(1, "Right-handed", "Left-handed", "Ambidextrous"),
    "race": _coded(
        0,
        *("European American", "African American", "Asian American"),
        *("Native Hawaiian or Pacific Islander", "Non-Hispanic White", "Other"),
    ),
    "income": {
        **_coded(0, *_INCOMES),
        "$25,000 - $ 50,000": _INCOMES[1],
        "$75,000 - $ 100,000": _INCOMES[3],
    },
    "edu": _coded(
        0,
        *("Less than high-school", "High-school", "Professional program", "Some college"),
        *("Undergraduate degree", "Graduate degree"),
    ),
    "exp": _experience("them"),
    "exp_mc": _experience("it"),
    "trackpad_preference": _coded(1, "Trackpad", "Mouse", "Doesn't matter"),
    **{
        column: {"1": True, "yes": True, "true": True, "0": False, "no": False, "false": False}
        for column in _YES_OR_NO
    },
}
_REDCAP_NAMES = {
    "shl_impairments": "shl_impairements",
    "shl_impairments_therapy": "shl_impairment_therapy",
    "agent_intel": "agent_intell",
    "team_decision": "team_decisision",
    "team_guilty": "team_guilt",
}
_SURVEY_PARTS = {
    "agent_": "About the advising agent; it means nothing where sessions.tsv has advisor none.",
    "game_": "About feelings due to the game.",
    "team_": "About the other members of the team.",
    "know_team_members": "Whether the person already knew another member.",
}


def subject_label(text: str) -> str:
    """12 in the database and 00012 in the raw files are one person."""
    number = whole_number(text)
    return text if number is None else f"{number:03}"


def _closed_answers(table: bf.Table) -> bf.Table:
    key = table.require(*_ID_COLUMNS)
    kept = {name: table.find(name, _REDCAP_NAMES.get(name, name)) for name in _ANSWERS}
    columns = {ID: key, **{name: found for name, found in kept.items() if found}}
    rows, lines, placeholders = [], [], []
    for row, line in zip(table.rows, table.lines, strict=True):
        number = whole_number((row[key] or "").removeprefix("sub-"))
        if is_placeholder(number):
            placeholders.append(number)
            continue
        is_confederate = (
            row.get("confederate") if number is None else number > facts.LAST_PARTICIPANT
        )
        marked = {"confederate": None if is_confederate is None else str(is_confederate).lower()}
        rows.append({name: row.get(found) for name, found in columns.items()} | marked)
        lines.append(line)
    findings = [*table.findings, *_left_out(table, [*columns.values(), "confederate"])]
    if placeholders:
        message = f"Left out, as they stand for nobody in particular: {bf.listing(placeholders)}."
        findings.append(
            bf.Finding.info("tomcat.placeholder", message, "Nothing to do.", table.path)
        )
    return bf.Table([*columns, "confederate"], rows, lines, table.path, findings)


RULES = bf.ParticipantRules(values=_ANSWERS, label=subject_label, prepare=_closed_answers)


def _left_out(table: bf.Table, kept: Collection[str]) -> Iterator[bf.Finding]:
    others = [c for c in table.columns if c not in kept and any(row.get(c) for row in table.rows)]
    if others:
        yield bf.Finding.info(
            "tomcat.free-text",
            f"Left out, as free text or no question of the study: {bf.listing(others, 12)}.",
            "Nothing to do.",
            table.path,
        )


def tables(release: Release, subjects: Collection[str]) -> Iterator[bf.Participants]:
    """The second table gives a row to those who answered no questionnaire."""
    if demographics := release.demographics():
        yield bf.Participants(demographics)
    yield bf.Participants(bf.Table([ID], [{ID: subject} for subject in sorted(subjects)]))


def phenotype(
    survey: bf.Table | None, subjects: Collection[str | None], request: bf.Request
) -> Iterator[bf.PlanItem]:
    if survey is None:
        return
    if request.subject or request.session or request.task:
        message = "The post-game survey is one table of everybody, so a selection leaves it out."
        fix = "Convert once more without --subject, --session and --task."
        yield bf.Finding.info("tomcat.survey-skipped", message, fix)
        return
    key = survey.require(*_ID_COLUMNS)
    respelled = {old: new for new, old in _REDCAP_NAMES.items()}
    items = {respelled.get(c, c): c for c in survey.columns if c.startswith(tuple(_SURVEY_PARTS))}
    answers = {subject_label(row[key] or ""): row for row in survey.rows}
    rows = [
        {ID: f"sub-{request.published(label)}", **{n: row.get(c) for n, c in items.items()}}
        for label, row in sorted(answers.items())
        if label in subjects
    ]
    yield from _left_out(survey, [key, *items.values()])
    if rows:
        described = {
            name: {"Description": text}
            for name in items
            for start, text in _SURVEY_PARTS.items()
            if name.startswith(start)
        }
        tool = {"MeasurementToolMetadata": {"Description": "ToMCAT's post-game survey."}}
        name = bf.BidsName(datatype="phenotype", suffix="postgame")
        yield bf.Recording(bf.TsvFile([ID, *items], rows), name, sidecar={**tool, **described})
