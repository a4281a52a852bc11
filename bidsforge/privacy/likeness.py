"""Whether a text looks as if it could identify someone. It only orders what a person reads."""

from __future__ import annotations

import re

from bidsforge.privacy.days import stated_dates
from bidsforge.privacy.folding import Folded
from bidsforge.privacy.shapes import ABSOLUTE_PATH, EMAIL, USER_FOLDER, labelled_words
from bidsforge.privacy.words import identifying_words

_TITLE = re.compile(r"\b(dr|mrs?|ms|prof|nurse|herr|frau|mme|sra?)\b\.? ?[^\W\d]{2}", re.IGNORECASE)
# Words that recorders, scorers and task programs put capitals on.
_USUAL = re.compile(
    r"comment|segment|new|bad|interval|marker|sync\w*|on|off|time|event|optic|toggle|lights?"
    r"|movement|arousal|apno?ea|hypopno?ea|obstructive|central|mixed|desaturation|spike|artifact"
    r"|impedance|calibration|montage|note|video|press|button|fixation|cross|face|house|picture"
    r"|image|sound|tone|cue|feedback|correct|incorrect|practice|instructions?|pause|break|begin"
    r"|onset|offset|electrodes?|active|brain|vision|recorder|products|research|dataset|siemens",
    re.IGNORECASE,
)


def resembles(text: str, *, is_prose: bool = False) -> str:
    """``name``, ``date``, ``id`` or ``path``, else empty. Prose has capitals of its own."""
    if any(stated_dates(text)):
        return "date"
    if any(shape.search(text) for shape in (USER_FOLDER, ABSOLUTE_PATH)):
        return "path"
    if re.search(r"(?<![\d.])\d{5}|\d{3}[ ./-]\d{3}[ ./-]\d\d", text):
        return "id"
    words = re.sub(r"(^|[.:] +)\w+", "", text) if is_prose else text
    capitals = re.findall(r"[A-Z][a-z]{2,}", Folded.of(words).cased)
    is_named = any(identifying_words(word) and not _USUAL.fullmatch(word) for word in capitals)
    return (
        "name"
        if is_named or _TITLE.search(text) or EMAIL.search(text) or labelled_words(text)
        else ""
    )
