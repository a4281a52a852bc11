"""The words that people use in demographics tables, and what they mean in BIDS."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from bidsforge.privacy.policy import DATE
from bidsforge.tables.table import column_key

ID_COLUMNS = (
    *("participant_id", "subject_id", "participant", "subject", "subj_id", "sub_id", "subj", "sub"),
    *("participant_code", "subject_code", "participant_number", "subject_number", "subject_no"),
    *("participant_no", "pid", "id", "code", "patient", "patient_id", "vp"),
)
AGE_WITH_UNIT = r"age(?:in)?(months?|weeks|days)"
AGE_GROUP = r"age(range|group|bins?|\d+yearbins?)"
STANDARD_COLUMNS = {
    "age": (
        "age",
        r"age(at(first)?(scan|test|testing|recording|visit|session|baseline))?(in)?(years?|yrs?|y)?",
        AGE_WITH_UNIT,
        AGE_GROUP,
    ),
    "sex": ("sex", r"(biological)?sex(mf|fm|atbirth|assignedatbirth)?", r"gender(mf|fm)?"),
    "handedness": ("handedness", r"(dominant)?hand(ed|edness)?(lr|rl)?|hand(dominance|preference)"),
}


def _spellings(**levels: str) -> dict[str, str]:
    return {word: level for level, words in levels.items() for word in words.split()}


SPELLINGS = {
    "sex": _spellings(
        M="m male man boy ♂", F="f female woman girl ♀", O="o other nonbinary intersex diverse"
    ),
    "handedness": _spellings(
        R="r right righthanded righthand righthander rh",
        L="l left lefthanded lefthand lefthander lh",
        A="a ambidextrous ambi both mixed",
    ),
}
UNANSWERED = re.compile(
    r"na|none|unknown|missing|declined|undisclosed|notavailable|notreported|notspecified"
    r"|prefer(red)?notto(say|answer|disclose)"
)
SUMMARY = re.compile(
    r"(grand)?totals?|sum|mean|average|avg|median|sd|std|stdev|min|max|range|count|summary|notes?"
)
#: A unit as declared, with the unit that it becomes and the factor.
UNITS = {
    **dict.fromkeys(("lb", "lbs", "pounds"), ("kg", 0.45359237)),
    **dict.fromkeys(("in", "inches"), ("cm", 2.54)),
    **dict.fromkeys(("month", "months"), ("year", 1 / 12)),
    **dict.fromkeys(("week", "weeks"), ("year", 7 / 365.25)),
    **dict.fromkeys(("day", "days"), ("year", 1 / 365.25)),
    **dict.fromkeys(("year", "years"), ("year", 1.0)),
    **{"kg": ("kg", 1.0), "cm": ("cm", 1.0), "m": ("cm", 100.0), "ft": ("cm", 30.48)},
}

_ROLES = (
    r"first|last|middle|family|given|full|sur|fore|maiden|nick|patient|subject|participant|child"
    r"|parent|mother|father|guardian|operator|\w*physician|doctor|experimenter"
)
_PERSON_NAME = re.compile(rf"({_ROLES})s?names?|nameof(the)?({_ROLES})|initials|(vor|nach)name")
_PERSONAL_KEY = re.compile(
    r"(patient|subject|participant)?s?(dob|birth(date|day|year|place|month)?|(year|place|date)ofbirth"
    r"|(home|street)?address|street|zip(code)?|post(al)?code|tel|(tele|cell|mobile)?phone(number|no)?s?"
    r"|mobile|email(address)?|mrn|ssn|nhs(number|no)?|passport(number|no)?)"
    r"|otherpatient(ids|names)|(patient|hospital|accession|insurance|medicalrecord)(id|number|no)"
)
# Not personal in themselves, but likely to hold something that is.
_RISKY_WORD = re.compile(r"dob|born|date|address|phone|email|notes?|comments?|remarks?")
_RISKY_KEY = re.compile(r"(original|internal|genetic|student|record)(id|number|no)")
_ROLE = re.compile(rf"{_ROLES}|person|contact")
_FULL_NAME = re.compile(r"[^\W\d_]{2,},? [^\W\d_][^\d]*")
_EMAIL = re.compile(r"[\w.+-]@[\w-]+\.\w")


def words_of(column: str) -> list[str]:
    return re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column).lower())


def is_personal_key(key: str) -> bool:
    """Whether a key or column is for a personal detail, in whichever file it stands."""
    return bool(_PERSON_NAME.fullmatch(column_key(key)) or _PERSONAL_KEY.fullmatch(column_key(key)))


def holds_names(column: str, cells: Iterable[str | None]) -> bool:
    """In a table of people: by the column's name, or as a role with full names under it."""
    key = column_key(column)
    has_full_names = any(
        _FULL_NAME.fullmatch(cell) and cell.istitle() for cell in filter(None, cells)
    )
    return key == "name" or bool(
        _PERSON_NAME.fullmatch(key) or (_ROLE.fullmatch(key) and has_full_names)
    )


def could_identify(column: str, cells: Sequence[str | None]) -> bool:
    """Whether a column of a table of people is better not published, or repeated in a report."""
    is_risky = _RISKY_KEY.fullmatch(column_key(column)) or any(
        map(_RISKY_WORD.fullmatch, words_of(column))
    )
    by_value = any(map(is_identifying_value, filter(None, cells)))
    return bool(is_risky or by_value or is_personal_key(column) or holds_names(column, cells))


def is_email(text: str) -> bool:
    return bool(_EMAIL.search(text))


def is_identifying_value(text: str) -> bool:
    return bool(DATE.search(text)) or is_email(text)


def holds_years_of_age(column: str) -> bool:
    words = set(words_of(column))
    return "age" in words and not words & {"month", "months", "days", "weeks", "percentile"}
