"""The columns of a log that say who, when or on which computer."""

from __future__ import annotations

import re
from collections.abc import Sequence

from bidsforge.privacy.days import are_stamps
from bidsforge.privacy.shapes import USER_FOLDER
from bidsforge.tables import personal_columns as personal
from bidsforge.tables.table import NUMBER, column_key

_KEY = re.compile(
    r"(subject|participant|subj|sub|pp|vp|worker|assignment|hit|prolific|sona|study|session|user)"
    r"(id|pid|nr|no|num|number|code|name)|subject|participant|subj|sub|pid|id|user|age|experimenter"
    r"|session(start)?(date|time)\w*|datetime|expstart|clockinformation|datafilebasename|logfile"
    r"|experimentpath|(http)?useragent|browser\w*|ip(addr(ess)?)?|(host|computer|machine)(name)?"
    r"|url|referrer|responseq\d+|textbox\w*text"
)
# A browser, a network address, a time of day, or the answers to a form.
_VALUE = re.compile(r'Mozilla/\d|^(\d{1,3}\.){3}\d{1,3}$|\b\d\d?:\d\d:\d\d\b|^\{"')
_FLAG = re.compile(r"true|false|yes|no", re.IGNORECASE)
_FEW_ROWS = 3


def could_identify(column: str, cells: Sequence[str | None]) -> bool:
    filled = {cell for cell in cells if cell}
    texts = {cell for cell in filled if not NUMBER.fullmatch(cell)}
    # A start-up dialog asks for anything, under any name, and its answers fill every row.
    is_constant = len(cells) > _FEW_ROWS and len(set(cells)) == len(texts) == 1
    return bool(filled) and bool(
        _KEY.fullmatch(column_key(column))
        or personal.could_identify(column, list(filled))
        or (is_constant and not _FLAG.fullmatch(cells[0] or ""))
        or any(USER_FOLDER.search(text) or _VALUE.search(text) for text in texts)
        or (not texts and are_stamps(list(map(float, filled))))
    )
