"""The columns of a table of people that could identify someone: by their names, or their cells."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from bidsforge.privacy.days import stated_dates
from bidsforge.privacy.folding import fold
from bidsforge.privacy.months import month_of
from bidsforge.privacy.shapes import ABSOLUTE_PATH, EMAIL, USER_FOLDER
from bidsforge.privacy.words import identifying_words
from bidsforge.tables.participant_words import words_of
from bidsforge.tables.table import column_key

_PLAIN_ROLES = (
    r"first|last|middle|family|given|full|sur|fore|maiden|nick|patient|subject|participant|child"
    r"|parent|mother|father|guardian|operator|\w*physician|doctor|experimenter"
)
_ROLES = (
    rf"{_PLAIN_ROLES}|pt|subj|technician|tech|investigator|examiner|nurse|surgeon|neurologist"
    r"|spouse"
)
_PLAIN_NAME = re.compile(
    rf"({_PLAIN_ROLES})s?names?|nameof(the)?({_PLAIN_ROLES})|initials|(vor|nach)name"
)
_PERSON_NAME = re.compile(
    rf"({_ROLES})s?names?|nameof(the)?({_ROLES})|initials|(vor|nach|familien)name|(pre)?nom"
    r"|nombre|apellidos?|(cog)?nome|naam"
)
_PERSONAL_KEY = re.compile(
    r"(patient|subject|participant)?s?(dob|birth(date|day|year|place|month)?|(year|place|date)ofbirth"
    r"|(home|street)?address|street|zip(code)?|post(al)?code|tel|(tele|cell|mobile)?phone(number|no)?s?"
    r"|mobile|email(address)?|mrn|ssn|nhs(number|no)?|passport(number|no)?)"
    r"|otherpatient(ids|names)|(patient|hospital|accession|insurance|medicalrecord)(id|number|no)"
)
# Not personal in themselves, but likely to hold something that is.
_RISKY_WORD = re.compile(r"dob|born|date|address|phone|email|notes?|comments?|remarks?")
_RISKY_KEY = re.compile(
    r"(original|internal|genetic|student|record|worker|prolific|mturk)(p?id|number|no)"
    r"|ip(address)?|(location)?(lat|long)itude|yob|plz|tele[fp]h?on[eo]?|geburts(datum|tag|jahr|ort)"
    r"|geboortedatum|(date|fecha)de(naissance|nacimiento)|datarozhdeniya|shengnianyueri|chushengriqi"
)
# As they fold. They are weaker evidence than _PERSON_NAME, so they withhold, and are no error.
_LIKELY_NAME = re.compile(
    rf"\w*(first|last|family|given|sur)name|\w*(contact|caregiver|carer)name|name({_ROLES})"
    rf"|({_ROLES})initials|initial(en|es)|prenom|(achter|voor)naam|nazwisko|imie|prijmeni"
    r"|(efter|etter|for)na(mn|vn)|(suku|etu)nimi|soyadi?|sobrenome|familiya|fio|xingming|shiming"
)
# Under these, a single word with a capital is a name.
_ONE_NAME = re.compile(
    r"[fl]name|first|last|patient|experimenter|operator|examiner|investigator|technician|tester"
    r"|(test|record|collect|scor|rat)edby"
)
_PART_OF_DATE = re.compile(
    r"(19|20)\d\d-(0[1-9]|1[0-2])|(0[1-9]|1[0-2])/(19|20)\d\d|1[0-9]{9}\.\d+"
)
_ROLE = re.compile(rf"{_ROLES}|person|contact|name|by|who|ra|staff|kin|owner")
_WORD = r"[^\W\d_][^\W\d_'’.-]*(?:['’-][^\W\d_]+)*\.?"
_FULL_NAME = re.compile(rf"{_WORD}(?:(?:, ?|[ _^]){_WORD}){{1,3}}")
# What the levels of a category are made of, and names are not.
_CATEGORY = re.compile(
    r"healthy|controls?|patients?|group|handed|right|left|both|none|not?|yes|other|mild|severe"
    r"|moderate|high|low|normal|school|degree|college|university|bachelor\w*|master\w*|american"
    r"|asian|african|black|white|hispanic|latino|native|pacific|caucasian|lobe|\w*temporal"
    r"|frontal|parietal|occipital|major|disorder|disease|syndrome|epilepsy|type|site|new|united"
    r"|north|south|english|german|french|chinese|spanish|corrected|vision|adults?|true|false"
    r"|(dis)?agree|strongly|somewhat|slightly|very|extremely|neither|neutral|(un)?likely|never"
    r"|rarely|sometimes|often|always|married|single|full|part|time|body|dementia|impairment"
    r"|and|or|of|with|to",
    re.IGNORECASE,
)
_NUMBERED = re.compile(r"id|no|nr|num|number|record|chart|case|file|mrn|account|akte\w*|\w+nummer")
_LONG_NUMBER = re.compile(r"0\d{5,}|\d{8,}|[A-Za-z]{1,4}[- ]?\d{6,}[A-Za-z]?")
_GROUPED = re.compile(r"\+?\(?\d{1,5}\)?(?:[ /-]\(?\d{2,8}\)?){1,5}|\d{2,4}(?:\.\d{2,4}){2,}")


def is_personal_key(key: str) -> bool:
    """Whether a key or column is for a personal detail, in whichever file it stands."""
    return bool(_PLAIN_NAME.fullmatch(column_key(key)) or _PERSONAL_KEY.fullmatch(column_key(key)))


def is_plainly_for_names(column: str) -> bool:
    """Names in any other column are a guess, and so no error."""
    return bool(re.fullmatch(rf"{_PLAIN_ROLES}|person|contact|name", column_key(column)))


def holds_names(column: str, cells: Iterable[str | None]) -> bool:
    """By the column's name; as a role with names under it; or as a different name in each row."""
    key, filled = column_key(column), list(filter(None, cells))
    if key == "name" or _PERSON_NAME.fullmatch(key):
        return True
    names = list(filter(_is_full_name, filled))
    if any(map(_ROLE.fullmatch, words_of(column))):
        return bool(names)
    return bool(names) and len(set(names)) >= 0.75 * len(filled)


def _folded_key(column: str) -> str:
    return column_key(fold(column))


def _may_hold_names(column: str, cells: Sequence[str | None]) -> bool:
    key = _folded_key(column)
    alone = (cell for cell in cells if cell and cell.isalpha() and cell.istitle())
    is_named = _ONE_NAME.fullmatch(key) and any(
        identifying_words(cell) and not _CATEGORY.fullmatch(cell) for cell in alone
    )
    return bool(is_named or _LIKELY_NAME.fullmatch(key) or holds_names(column, cells))


def _is_month(cell: str) -> bool:
    """As in March 2019 and 14-Mar, which is how a spreadsheet shows a date."""
    match = re.fullmatch(r"\d\d?[ -]([a-z]+)|([a-z]+)[ -](?:\d\d|\d{4})", fold(cell))
    month = month_of(match[1] or match[2]) if match else None
    return bool(month and not month[1])


def _is_full_name(cell: str) -> bool:
    words = re.findall(_WORD, cell) if _FULL_NAME.fullmatch(cell) else []
    is_shouted = cell.isupper() and ("," in cell or min(map(len, words), default=0) > 3)
    has_capitals = words and words[0][0].isupper() and words[-1][0].isupper()
    is_cased = is_shouted or (
        has_capitals and not any(w.isupper() and len(w) > 2 for w in words[1:-1])
    )
    is_cased = is_cased and (is_shouted or not cell.isupper())
    return bool(is_cased) and not any(_CATEGORY.fullmatch(word) for word in words)


def could_identify(column: str, cells: Sequence[str | None]) -> bool:
    """Whether a column of a table of people is better not published, or repeated in a report."""
    words, filled = words_of(column), list(filter(None, cells))
    is_risky = _RISKY_KEY.fullmatch(_folded_key(column)) or any(map(_RISKY_WORD.fullmatch, words))
    is_numbered = "#" in column or any(map(_NUMBERED.fullmatch, words))
    has_numbers = is_numbered and any(re.search(r"(?<![\d.])\d{5}", cell) for cell in filled)
    has_dates = any(_PART_OF_DATE.fullmatch(cell) or _is_month(cell) for cell in filled)
    by_value = has_numbers or has_dates or any(map(is_identifying_value, filled))
    return bool(is_risky or by_value or is_personal_key(column) or _may_hold_names(column, cells))


def is_identifying_value(text: str) -> bool:
    """A date, a path, an e-mail address, or a record's or telephone's number."""
    is_grouped = _GROUPED.fullmatch(text) and len(re.sub(r"\D", "", text)) >= 7
    is_range = re.fullmatch(r"\d{1,4}-\d{4}|[1-9]\d{0,2}( \d{3})+", text) and text[3:4] != "-"
    shapes = (EMAIL, ABSOLUTE_PATH, USER_FOLDER)
    return bool(
        (is_grouped and not is_range)
        or _LONG_NUMBER.fullmatch(text)
        or any(shape.search(text) for shape in shapes)
        or any(stated_dates(text))
    )


def identifiers_in(column: str, cells: Sequence[str | None]) -> list[frozenset[str]]:
    """For each cell of a withheld column, what is to be looked for in that person's data.

    The plain words of a remark are those of event labels too, so only its names are taken.
    """
    are_names = _may_hold_names(column, cells)
    found = []
    for cell in (cell or "" for cell in cells):
        words = identifying_words(cell)
        pairs = filter(_is_full_name, re.findall(r"(?<=\w )[A-Z]\w+ [A-Z]\w+", cell))
        accounts = (match["owner"] for match in USER_FOLDER.finditer(cell))
        named = words if are_names else identifying_words(*pairs, *accounts)
        found.append(named | {word for word in words if re.search(r"\d{5}|\d-\d|\d[ ./]\d", word)})
    return found
