"""One policy for every format: which words identify someone, and what replaces them."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from functools import cached_property

FIRST_DAY = date(1910, 1, 1)
LAST_SHIFTED_YEAR = 1924
MAX_AGE = 89
REMOVED = "X"

# What exporters and people put in identity fields when they mean nobody.
_PLACEHOLDERS = re.compile(
    r"x+|no|name|noname|none|null|nan|na|unknown|unnamed|anon\w*|mne|bids|test\w*|dummy|default"
    r"|patient|subject|subj|sub|participant|id|pilot|male|female|yrs?|years?|dr|mrs?|ms|prof"
    r"|van|von|der|de|la|le|and|the|of|startdate|eeg|meg|ecog|ieeg|edf|bdf|triggers?|status"
    r"|neuromag|collector|system|empty|room|emptyroom|\d+(yrs?|hz|hr)"
    r"|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec",
    re.IGNORECASE,
)
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_YEAR = r"(?:19[3-9]\d|192[5-9]|20\d\d)"
_DAY, _NUMERIC_MONTH = r"(?:0?[1-9]|[12]\d|3[01])", r"(?:0?[1-9]|1[0-2])"
DATE = re.compile(
    rf"(?<![\d.])(?:{_YEAR}(?P<a>[-/._]){_NUMERIC_MONTH}(?P=a){_DAY}"
    rf"|{_DAY}(?P<b>[-/.]){_DAY}(?P=b){_YEAR}"
    rf"|{_DAY}\.?[- ]?{_MONTH}[- ]?{_YEAR}"
    rf"|{_MONTH}\.? {_DAY},? {_YEAR})(?!\d)",
    re.IGNORECASE,
)
USER_PATH = re.compile(
    r"(?:(?<![A-Za-z])[A-Za-z]:\\|(?<!\w)[A-Za-z]:/(?!/)|\\\\\w|(?<![\w.])/(?:home|Users)/)"
    r"[^\t\r\n,;\"']+"
)
_PLAIN_LETTERS = str.maketrans("øłđðı", "olddi")


def identifying_words(*fields: str | None) -> frozenset[str]:
    """The names and ids in header fields, without placeholders and numbers that could be codes."""
    words: set[str] = set()
    for text in filter(None, fields):
        text = unicodedata.normalize("NFC", text)
        found = re.findall(r"[^\W_]+", DATE.sub(" ", text))
        if len(found) > 6 and not text.islower():
            # In a sentence, ordinary words would erase event labels; names have capitals.
            found = [word for word in found if not (word.isalpha() and word.islower())]
        words.update(word for word in found if _identifies(word))
        words.update(re.findall(r"\d{2,}(?:-\d{2,}){1,}", DATE.sub(" ", text)))
    return frozenset(words)


def _identifies(word: str) -> bool:
    if _PLACEHOLDERS.fullmatch(word):
        return False
    if word.isdigit():
        return len(word) >= 5 and len(set(word)) > 1
    return len(word) >= (2 if word.isalpha() else 4)


def date_spellings(day: date) -> frozenset[str]:
    """The ways to write ``day`` that are too short to be recognised as dates by their form."""
    forms = ("%Y%m%d", "%d.%m.%y", "%d/%m/%y", "%m/%d/%y", "%d-%b-%y")
    return frozenset(day.strftime(form) for form in forms)


def _fold(text: str) -> str:
    """Lower case without accents, one character for each of ``text``."""
    if text.isascii():
        return text.lower()
    bases = (unicodedata.normalize("NFD", char)[0].lower()[0] for char in text)
    return "".join(bases).translate(_PLAIN_LETTERS)


def _word_pattern(word: str) -> str:
    """Matches Müller, Muller and Mueller alike; short words only where they stand alone."""
    pattern = re.escape(_fold(word).replace("ß", "ss")).replace("ss", "(?:ss|ß)")
    if word.isalpha() and len(word) >= 4:
        pattern = re.sub(r"([aou])e?", r"\1e?", pattern)
    if word.isdigit():
        return rf"(?<![\d.]){pattern}" + ("" if len(word) >= 8 else r"(?!\d)")
    if word[-1].isdigit():
        return rf"{pattern}(?!\d)"
    if len(word) >= 6 or not _fold(word).isascii():
        return pattern
    return rf"(?<![a-z]){pattern}{'s?' if len(word) > 3 else ''}(?![a-z])"


@dataclass(frozen=True)
class Privacy:
    """De-identification for one person.

    ``shift`` is added to dates. ``dated`` is False when the interval to the person's other
    recordings is unknown, so that no date may be stated.
    """

    keep: bool = False
    words: frozenset[str] = field(default=frozenset(), repr=False)
    shift: timedelta = field(default=timedelta(0), repr=False)
    dated: bool = True

    def date(self, moment: datetime) -> datetime:
        return moment if self.keep else moment + self.shift

    def text(self, text: str) -> str:
        """``text`` with names, ids, dates and users' folders replaced; never longer."""
        if self.keep:
            return text
        return self.without_words(USER_PATH.sub(REMOVED, DATE.sub(REMOVED, text)))

    def label(self, label: str) -> str:
        """A channel label without names. Initials stay, since they collide with electrodes."""
        return label if self.keep else self._for_labels.without_words(label)

    def without_words(self, text: str) -> str:
        if not self.words:
            return text
        composed = unicodedata.normalize("NFC", text)
        matches = list(self._pattern.finditer(_fold(composed)))
        for match in reversed(matches):
            composed = composed[: match.start()] + REMOVED + composed[match.end() :]
        return composed if matches else text

    @cached_property
    def _pattern(self) -> re.Pattern[str]:
        names = sorted(word for word in self.words if word.isalpha())[:20]
        joined = {first + last for first in names for last in names if first != last}
        words = sorted(self.words | joined, key=lambda word: (-len(word), word))
        return re.compile("|".join(map(_word_pattern, words)))

    @cached_property
    def _for_labels(self) -> Privacy:
        return Privacy(words=frozenset(word for word in self.words if len(word) >= 4))
