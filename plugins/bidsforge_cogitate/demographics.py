"""The consortium's demographics: its three workbook forms, and the release's JSON."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import bidsforge as bf
from bidsforge_cogitate.files import DETECT_DEPTH, FMRI_SITES, IEEG_SITES, MEEG_SITES, subject_label
from bidsforge_cogitate.iq import read_iq

SHEETS = {"meeg": "MEEG", "ieeg": "ECOG", "fmri": "fMRI"}
_SITES = {"meeg": MEEG_SITES, "ieeg": IEEG_SITES, "fmri": FMRI_SITES}

#: Each published column, with its other headings. Case, spaces and punctuation do not count.
_HEADINGS = {
    "participant_id": ("Subject ID", "subject", "id"),
    "sex": ("gender",),
    "age": (),
    "handedness": ("hand",),
    "included_in_msp": (),
    "phase": (),
    "qc_status": ("QC status (passed/not)",),
    "weight": (),
    "height": (),
    "primary_language": ("primary",),
    "secondary_language": ("secondary",),
    "race": (),
    "education": (),
    "compensation": (),
    "colorblind": (),
    "visual_correction": (),
    "eye_dominance": ("eye",),
    "visual_acuity": ("eyechartresults",),
    "dioptry": (),
    "electrode_scheme": (),
    "implanted_electrodes": ("Number of Implanted Electrodes",),
    "implant_hemisphere": (),
    "iq": ("IQ [value, test]",),
    "fluent_in_english": ("fluent_in_english (yes/no)",),
    "corrected_to_normal": ("visual_corrected_to_normal (yes/no)",),
    "normal_hearing": ("auditory_normal_hearing (yes/no)", "auditory_normal_hearing"),
    "visual_lens_power_left": (),
    "visual_lens_power_right": (),
}
_DERIVED = ("iq_scores", "age_range", "age_reported", "sex_reported", "handedness_reported")
_YES_NO = {
    "yes": "true",
    "1": "true",
    "no": "false",
    "0": "false",
    "true": "true",
    "false": "false",
}
_FLAGS = (
    *("included_in_msp", "compensation", "colorblind"),
    *("fluent_in_english", "corrected_to_normal", "normal_hearing"),
)
_VALUES: dict[str, Mapping[str, bf.Cell]] = {
    **dict.fromkeys(_FLAGS, _YES_NO),
    "handedness": {"right (converted from left)": "right"},
    "phase": {"-": None, "optimization": "optimization", "replication": "replication"},
    "qc_status": {"not": "failed", "passed": "passed", "pending": "pending"},
    "secondary_language": {"none": "none"},
    "visual_correction": {"contact lens": "contacts", "none": "none"},
    "eye_dominance": {"left": "left", "right": "right"},
    "implant_hemisphere": {"both": "bilateral", "left": "left", "right": "right"},
}
#: What a person of ten or older can measure, in the unit that the workbook uses.
_PLAUSIBLE = {"weight": (40, 700, "pounds"), "height": (40, 90, "inches")}
_ID = re.compile(r"C[A-Z]\d{3}")


def rules(modality: str) -> bf.ParticipantRules:
    """For ``meeg``, ``ieeg`` or ``fmri``.

    Only known columns are published, so free text under an unforeseen heading stays out too.
    """
    return bf.ParticipantRules(
        sheet=SHEETS[modality],
        values=_VALUES,
        units={"weight": "lb", "height": "in"},
        only=(*_HEADINGS, *_DERIVED),
        label=subject_label,
        prepare=partial(prepare, modality=modality),
    )


def plan(request: bf.Request, modality: str) -> Iterator[bf.PlanItem]:
    """The release's own JSON if it is there, else the newest workbook."""
    given = request.options.get("participants")
    if isinstance(given, str) or (given and "table" in given):
        return
    found = []
    for path in _candidates(request.source, SHEETS[modality]):
        if problem := _unusable_json(path, modality):
            yield problem
        else:
            found.append(path)
    if not found:
        yield bf.Finding.warning(
            "cogitate.no-demographics",
            "No usable demographics were found, so participants.tsv has ids only.",
            "Put the release's subjects_demographics JSON or the workbook in the source, or "
            "name it with --set participants=FILE.",
            request.source,
        )
        return
    yield bf.Participants(found[0])
    if others := [path.name for path in found[1:] if path.name != found[0].name]:
        message = f"The demographics are from this file, not from {bf.listing(others)}."
        fix = "To choose another, use --set participants=FILE."
        yield bf.Finding.info("cogitate.other-demographics", message, fix, found[0])


def _candidates(source: Path, sheet: str) -> Iterator[Path]:
    own = rf"subjects?_demographics_{sheet}\.json"
    workbook = rf"(.*demograph.*|.*cog_{sheet}_exp1.*)\.xlsx"
    paths = list(bf.find_files(source, f"{own}|{workbook}", DETECT_DEPTH))
    # One subject's folder lies beside the release's metadata.
    paths += bf.find_files(source.absolute().parent / "metadata", own, 0)
    yield from (path for path in paths if path.suffix.lower() == ".json")
    yield from sorted((p for p in paths if p.suffix.lower() == ".xlsx"), key=_day, reverse=True)


def _unusable_json(path: Path, modality: str) -> bf.Finding | None:
    """Its layout is undocumented, so one that is not understood must not stop the conversion."""
    if path.suffix.lower() != ".json":
        return None
    try:
        if _are_ids(prepare(bf.read_table(path), modality).texts("participant_id")):
            return None
        cause = "It holds no subject ids."
    except bf.BidsforgeError as error:
        cause = error.finding.message
    fix = "Save it as a table with one row a person, and name that with --set participants=FILE."
    return bf.Finding.warning(
        "cogitate.demographics-unread", f"{cause} It was not used.", fix, path
    )


def _day(path: Path) -> tuple[int, ...]:
    """The date in a workbook's name; that of version 1.1 is spelled 2024-04-026."""
    match = re.search(r"(20\d\d)-(\d+)-(\d+)", path.name)
    return tuple(map(int, match.groups())) if match else ()


def prepare(table: bf.Table, modality: str) -> bf.Table:
    """This modality's people, under one set of headings whichever form the table has."""
    table = _upright(table)
    sources = _sources(table)
    if "participant_id" not in sources:
        return table  # The study file may name the column; otherwise the core refuses the table.
    known = {column for columns in sources.values() for column in columns}
    others = [column for column in table.columns if column not in known]
    findings = list(table.findings)
    rows: dict[int, bf.Row] = {}
    for line, row in zip(table.lines, table.rows, strict=True):
        new = {name: next(filter(None, map(row.get, own)), None) for name, own in sources.items()}
        if _is_of(new["participant_id"], modality):
            rows[line] = new | {column: row.get(column) for column in others}
            findings += (replace(f, row=line).at(table.path) for f in _mend(rows[line]))
    if table.rows and not rows:
        raise bf.BidsforgeError(
            "cogitate.other-modality",
            f"No id is of the {SHEETS[modality]} sites, {bf.listing(_SITES[modality])}.",
            "Use the plugin of the table's modality, or another table.",
            table.path,
        )
    columns = list(dict.fromkeys([*sources, *(c for row in rows.values() for c in row)]))
    return bf.Table(columns, list(rows.values()), list(rows), table.path, findings)


def _upright(table: bf.Table) -> bf.Table:
    """pandas writes JSON column by column, which reads as one row a column."""
    if table.columns[0] != "id" or not any(_are_ids(list(r.values())[1:]) for r in table.rows):
        return table
    rows = [{row["id"] or "": row[index] for row in table.rows} for index in table.columns[1:]]
    return bf.Table(list(rows[0]), rows, path=table.path, findings=table.findings)


def _are_ids(cells: Sequence[str | None]) -> bool:
    return sum(bool(_ID.fullmatch(subject_label(cell or ""))) for cell in cells) * 2 > len(cells)


def _sources(table: bf.Table) -> dict[str, list[str]]:
    """The table's columns for each published one, the best first. JSON may nest them."""
    by_key = {
        bf.column_key(column.rpartition(".")[2]): column for column in reversed(table.columns)
    }
    by_key |= {bf.column_key(column): column for column in table.columns}
    found = {
        name: [by_key[key] for key in map(bf.column_key, (name, *others)) if key in by_key]
        for name, others in _HEADINGS.items()
    }
    # The JSON's keys are undocumented, but ids can be told by their form.
    if by_form := [column for column in table.columns if _are_ids(table.texts(column))]:
        named = [column for column in found["participant_id"] if column in by_form]
        found["participant_id"] = (named or by_form)[:1]
    return {name: columns for name, columns in found.items() if columns}


def _is_of(text: str | None, modality: str) -> bool:
    """A table of all modalities has the others' people too. Odd ids stay, to be reported."""
    label = subject_label(text or "")
    others = "".join(sites for name, sites in _SITES.items() if name != modality)
    return not (_ID.fullmatch(label) and label[1] in others)


def _mend(row: bf.Row) -> Iterator[bf.Finding]:
    person = subject_label(row["participant_id"] or "")
    if acuity := re.fullmatch(r"20(\d{2,3})", row.get("visual_acuity") or ""):
        row["visual_acuity"] = f"20/{acuity[1]}"
    stated = {c: float(cell) for c in _PLAUSIBLE if bf.NUMBER.fullmatch(cell := row.get(c) or "")}
    # Beside a height in centimetres, the weight is hardly in pounds.
    is_metric = 100 < stated.get("height", 0) < 230
    for column, value in stated.items():
        least, most, unit = _PLAUSIBLE[column]
        if is_metric or not least <= value <= most:
            row[column] = None
            message = (
                f"{person}: a {column} of {value:g} is unlikely to be in {unit}, so it is n/a."
            )
            fix = f"Correct it to {unit} if you know the value."
            yield bf.Finding.warning("cogitate.implausible", message, fix, "", column=column)
    if "iq" in row:
        text = row["iq"]
        row |= read_iq(text or "")
        if text and not (row["iq"] or row["iq_scores"]):
            message = f"{person}: no score could be read from the IQ text, so it is n/a."
            fix = "Write it as '101, FSIQ' or 'VCI: 103 POI: 98'."
            yield bf.Finding.warning("cogitate.iq-unread", message, fix, "", column="iq")
