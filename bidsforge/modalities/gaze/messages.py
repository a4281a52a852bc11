"""De-identifying an eye tracker's messages, into which experiments write whatever they like."""

from __future__ import annotations

import re
from collections.abc import Iterable

from bidsforge.privacy.policy import REMOVED, Privacy, identifying_words

_LABELLED = re.compile(
    r"(?:(?<![a-z])(?:(?:first|last|full|sur|user|patient|participant|subj|subject|session"
    r"|experimenter|operator)[ _]?name_?|initials|dob|mrn|birth(?:day|[ _]?date)|date of birth)"
    r"[\s:=]|^(?:\*\* *)?(?:name|patient|experimenter|operator)\s*[:=]"
    r"|TRIAL_VAR (?:experimenter|operator)\s)[\s:=]*(?P<value>.+)",
    re.IGNORECASE,
)
# What ``Privacy`` leaves: C's and Java's dates, Unix times, any absolute path, the session's
# name in Experiment Builder's relative paths, and e-mail addresses.
_REVEALING = re.compile(
    r"\b[A-Z][a-z]{2} +[A-Z][a-z]{2} +\d\d? +\d\d:\d\d:\d\d(?: [A-Z]{3,4})? \d{4}"
    r"|(?<![\d.])1\d{9}(?:\d{3}){0,2}(?:\.\d+)?(?!\d)"
    r"|(?<![\d.])1\.\d+[eE]\+0?(?:09|12|15)(?!\d)"
    r"|(?<![^\s=:'\"(])~?/[^\s/]+/\S+"
    r"|(?<=runtime.dataviewer.)[^/\\]+"
    r"|(?<![\w.+-])[\w.+-]+@[\w-]+\.[\w.]+"
)


def labelled_names(text: str) -> frozenset[str]:
    """The words after a label such as ``participant_name``."""
    match = _LABELLED.search(text)
    return identifying_words(match["value"]) if match else frozenset()


class MessageCleaner:
    """``published`` words, such as the subject's label, stay even if the file marks them."""

    def __init__(self, words: Iterable[str], published: Iterable[str]) -> None:
        public = {word.casefold() for word in published}
        self._privacy = Privacy(words=frozenset(w for w in words if w.casefold() not in public))

    def __call__(self, text: str) -> str:
        if match := _LABELLED.search(text):
            text = text[: match.start("value")] + REMOVED
        return self._privacy.text(_REVEALING.sub(REMOVED, text))
