"""Encodings, and the spelling of values in sidecars."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from functools import cache, partial

from bidsforge.engine.dataset import Dataset
from bidsforge.engine.merge import read_object
from bidsforge.findings import BidsforgeError
from bidsforge.mending.cells import ALWAYS_MISSING, COMMA, THOUSANDS, TWO_CODES, mend_cells
from bidsforge.mending.editing import MARK, text_of, with_value
from bidsforge.mending.ids import mend_ids
from bidsforge.mending.mend import Mend, Proposal, question
from bidsforge.names import FREE_FOLDERS
from bidsforge.tables.bids_text import MISSING
from bidsforge.tables.table import NUMBER
from bidsforge.text import read_limited

_TEXT = re.compile(r".*\.(tsv|json)|(README|CHANGES|LICENSE)(\.(md|rst|txt))?")
_ENCODING_RULES = (
    *("bids.INVALID_JSON_ENCODING", "bids.INVALID_FILE_ENCODING", "bids.WRONG_NEW_LINE"),
    "file.encoding",
)
_VALUE_RULES = ("bids.JSON_SCHEMA_VALIDATION_ERROR",)
_LIMIT = 256 * 2**20


def mend_text(dataset: Dataset, path: str) -> Iterator[Proposal]:
    """Stimuli and the like are their owner's, in whatever form."""
    is_bids = _TEXT.fullmatch(path) and path.partition("/")[0] not in FREE_FOLDERS
    if not (is_bids and (dataset.root / path).is_file() and dataset.is_fetched(path)):
        return
    try:
        raw = read_limited(dataset.root / path, _LIMIT)
        text = text_of(raw, dataset.root / path)
    except BidsforgeError as error:
        yield question(path, error.finding.message, error.finding.fix)
        return
    if _mixes_encodings(raw):
        yield question(path, "It is partly UTF-8 and partly not.", "Correct it by hand.")
        return
    # Tables may begin with a byte-order mark, and those of mne-bids do.
    if path.endswith(".json") and text.startswith(MARK):
        yield Mend(path, "The byte-order mark is removed.", _unmarked, _ENCODING_RULES)
    elif text.encode() != raw:
        message = "It is saved as UTF-8, with line ends that BIDS allows."
        yield Mend(path, message, lambda raw: text_of(raw).encode(), _ENCODING_RULES)
    if path.endswith(".json"):
        yield from _values(dataset, path)
    elif path.endswith(".tsv") and not path.endswith("_motion.tsv"):  # That one has no header.
        yield from mend_cells(dataset, path, raw)
        yield from mend_ids(dataset, path, raw)


def _mixes_encodings(raw: bytes) -> bool:
    readable = raw.decode(errors="ignore")
    return b"\0" not in raw and not readable.isascii() and readable.encode() != raw


def _unmarked(raw: bytes) -> bytes:
    return text_of(raw).lstrip(MARK).encode()


def _values(dataset: Dataset, path: str) -> Iterator[Proposal]:
    try:
        values = read_object(dataset.root / path)
        json.loads(_unmarked((dataset.root / path).read_bytes()))
    except (BidsforgeError, ValueError):
        yield question(path, "This is not a JSON object.", "Correct it by hand.")
        return
    for key, value in values.items():
        if not isinstance(value, str) or value == MISSING:
            continue
        new: object = None
        if value and ALWAYS_MISSING.fullmatch(value) and key in _fields(enum=MISSING):
            new = MISSING
        elif key in _fields(type="number") and THOUSANDS.fullmatch(value):
            yield question(path, f"{key} has a comma that may mark thousands.", "Correct it.", key)
        elif key in _fields(type="number") and _may_be_a_list(key, value):
            yield question(path, f"{key} has a comma that may mark a list.", "Correct it.", key)
        elif (NUMBER.fullmatch(value) or COMMA.fullmatch(value)) and key in _fields(type="number"):
            figure = float(value.replace(",", "."))
            new = None if abs(figure) > 1e15 else int(figure) if figure.is_integer() else figure
        if new is not None:
            change = partial(with_value, key=key, value=new)
            yield Mend(path, f"{key} is written as {json.dumps(new)}.", change, _VALUE_RULES, key)


def _may_be_a_list(key: str, value: str) -> bool:
    is_whole = key == "PowerLineFrequency" or key.endswith("Count")
    is_a_pair = TWO_CODES.fullmatch(value) and "0" not in value.split(",")
    return bool(is_a_pair) and (is_whole or key in _fields(type="array"))


@cache
def _fields(*, type: str = "", enum: str = "") -> frozenset[str]:
    """The keys for which BIDS allows that value, or that type and no free text."""
    from bidsschematools.schema import load_schema

    allowed, free = set[str](), set[str]()
    for field in load_schema().objects.metadata.values():
        for form in field.get("anyOf", [field]):
            kind = "number" if form.get("type") == "integer" else form.get("type")
            if kind == type or enum in form.get("enum", ()):
                allowed.add(field.name)
            elif kind == "string" and "enum" not in form:
                (allowed if enum else free).add(field.name)
    return frozenset(allowed - free)
